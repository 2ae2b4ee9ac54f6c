#!/bin/sh
# One step of release.net, chosen by its label. After a crash a step runs again, so each is safe to repeat.
set -eu
work=release-work

case "$LSGA_LABEL" in
collect)
    rm -rf "$work/files"
    mkdir -p "$work"
    cp -R "${SOURCE:-configs}" "$work/files"
    ;;
pack)
    tar -C "$work/files" -czf "$work/candidate.tar.gz" .
    ;;
list)
    (cd "$work/files" && find . -type f | sort) > "$work/contents.txt"
    ;;
verify)
    tar -tzf "$work/candidate.tar.gz" | grep -v '/$' | sort | cmp - "$work/contents.txt"
    echo "$work/candidate.tar.gz is ready: \`lsga fire approve\` or \`lsga fire reject\`"
    ;;
approve)
    # The key is the same in every attempt, so a repeat overwrites this file and adds no second one.
    cp "$work/candidate.tar.gz" "$work/release-$LSGA_KEY.tar.gz"
    echo "published $work/release-$LSGA_KEY.tar.gz"
    ;;
reject)
    rm -f "$work/candidate.tar.gz"
    ;;
esac
