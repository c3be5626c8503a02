#!/usr/bin/env bash
# Builds a wheel for this CPU, unpacks it outside the checkout, and runs the tests of this folder on it.
set -euo pipefail
python=$(realpath -s "$1")
shift
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# It builds in the user's own cache, so that `make test` need not compile the same again.
cache=${NUMBA_CACHE_DIR:-$("$python" -c "import platformdirs; print(platformdirs.user_cache_dir(), end='')")}
NUMBA_CACHE_DIR="$cache" FASTRV_BUILD=native "$python" -m pip wheel -q --disable-pip-version-check --no-deps -w "$scratch/dist" .
"$python" -m pip install -q --disable-pip-version-check --no-deps --target "$scratch/site" "$scratch"/dist/*.whl
FASTRV_INSTALLED="$scratch/site" "$python" -m pytest -q -n auto tests/wheel/check_wheel.py "$@"
