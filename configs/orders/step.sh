#!/bin/sh
# One step of orders.net for one order. A step that runs again has the same key, so it writes no second file.
set -eu
item=$LSGA_DATA_item
quantity=$LSGA_DATA_quantity

case $LSGA_LABEL in
price)
    case $item in
    tea) each=5 ;;
    mug) each=12 ;;
    kettle) each=69 ;;
    *) echo "we do not sell that" >&2; exit 1 ;;
    esac
    case $quantity in
    '' | 0* | *[!0-9]* | ???????*) echo "the quantity is not from 1 to 999999" >&2; exit 1 ;;
    esac
    echo "{\"total\": $((each * quantity))}" > "$LSGA_OUTPUT"
    ;;
bill)
    mkdir -p paperwork
    invoice=paperwork/invoice-$LSGA_KEY.txt
    printf 'Order %s: please pay %s\n' "$LSGA_CASE" "$LSGA_DATA_total" > "$invoice"
    echo "{\"invoice\": \"$invoice\"}" > "$LSGA_OUTPUT"
    ;;
pack)
    mkdir -p paperwork
    slip=paperwork/slip-$LSGA_KEY.txt
    printf 'Order %s: %s x %s\n' "$LSGA_CASE" "$quantity" "$item" > "$slip"
    echo "{\"slip\": \"$slip\"}" > "$LSGA_OUTPUT"
    ;;
esac
