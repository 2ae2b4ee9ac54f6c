#!/bin/sh
# One step of files.net for one file. Its path is from $SOURCE, or else from the folder of the examples.
set -eu
original=${SOURCE:-$(dirname "$0")/..}/$LSGA_DATA_path
copy=archive/$LSGA_DATA_path.gz

case /$LSGA_DATA_path in
*/../*) echo "the path leaves its folder" >&2; exit 1 ;;
esac

case $LSGA_LABEL in
compress)
    [ -f "$original" ] || { echo "there is no such file" >&2; exit 1; }
    mkdir -p "$(dirname "$copy")"
    # After a crash this runs again, and overwrites its own half-written copy.
    gzip < "$original" > "$copy"
    printf '{"bytes": %d, "compressed": %d}' "$(wc -c < "$original")" "$(wc -c < "$copy")" > "$LSGA_OUTPUT"
    ;;
verify)
    gzip -d < "$copy" | cmp - "$original"
    ;;
esac
