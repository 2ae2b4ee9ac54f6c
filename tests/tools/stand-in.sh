#!/usr/bin/env bash
# Imports a base image from this machine's own files, for tests that cannot pull one.
#   stand-in.sh shell NAME   a shell, a few tools and the C library
#   stand-in.sh rust NAME    also the Rust toolchain, a C compiler and the downloaded crates
set -euo pipefail
kind=$1 name=$2
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
mkdir -p "$root"/usr/{bin,lib,lib64,local} "$root/tmp"
chmod 1777 "$root/tmp"
for link in bin lib lib64; do ln -s "usr/$link" "$root/$link"; done

add() {
    for file in "$@"; do
        [ -e "$root$file" ] || install -D "$file" "$root$file"
    done
}

add_libraries_of() {
    mapfile -t libraries < <(ldd "$@" 2> /dev/null | grep -oE '[[:space:]]/(usr/)?lib[^ ]+' | tr -d ' \t' | sort -u)
    add "${libraries[@]}"
}

add_programs() {
    for program in "$@"; do
        install "$(type -P "$program")" "$root/usr/bin/$program"
        add_libraries_of "$root/usr/bin/$program"
    done
}

add_programs sh cat cp id mkdir rm sleep
add_libraries_of "$(rustc --print sysroot)/bin/cargo"
changes=(--change "LABEL lsga-test=$name")
extra=()

if [ "$kind" = rust ]; then
    add_programs cc gcc as ld ar
    compiler=$(dirname "$(gcc -print-libgcc-file-name)")
    libc=$(dirname "$(realpath "$(gcc -print-file-name=libc.a)")")
    mkdir -p "$root$compiler"
    cp -RL "$compiler"/{include,*crt*.o,libgcc*} "$root$compiler"
    add "$compiler"/{cc1,collect2,lto-wrapper,liblto_plugin.so}
    add "$libc"/{*crt*.o,libc.so,libc_nonshared.a,libm.so,libm-*.a,libmvec.so.1,libz.so.1}
    add "$libc"/lib{c,m,mvec,dl,pthread,rt,util}.a
    add_libraries_of "$compiler/cc1" "$(rustc --print sysroot)/bin/rustc"
    mapfile -t headers < <(dpkg -L libc6-dev linux-libc-dev | grep '^/usr/include/.*\.h$')
    cp --parents -L "${headers[@]}" "$root"

    cargo fetch --locked --quiet --manifest-path "$(dirname "$0")/../../Cargo.toml"
    mkdir -p "$root/cargo/registry"
    cp -R "${CARGO_HOME:-$HOME/.cargo}"/registry/{cache,index} "$root/cargo/registry"
    extra=(-C "$(rustc --print sysroot)" --transform 's,^\(bin\|lib\),usr/local/&,S' bin/cargo bin/rustc lib)
    changes+=(--change "ENV CARGO_HOME=/cargo CARGO_NET_OFFLINE=true PATH=/usr/local/bin:/usr/bin")
    # Optimising would take a quarter of CI's time.
    changes+=(--change "ENV CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off")
fi

tar -c -C "$root" . "${extra[@]}" | docker import "${changes[@]}" - "$name"
