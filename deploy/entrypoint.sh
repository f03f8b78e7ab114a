#!/bin/sh
# Runs `tcpa` with the machine code that was compiled when the image was built.
# Numba ignores a cache that it cannot write to, so it gets a copy.
set -eu

if ! { mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$(dirname "$0")/numba/." "$NUMBA_CACHE_DIR"; }; then
    echo "cannot write to $NUMBA_CACHE_DIR, so tcpa compiles its loops again and starts slowly" >&2
fi
exec tcpa "$@"
