#!/usr/bin/env bash
# Builds a wheel for this CPU, unpacks it outside the checkout, and runs the tests of this folder on it.
set -euo pipefail
python=$(realpath -s "$1")
shift
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
FASTRV_BUILD=native "$python" -m pip wheel -q --disable-pip-version-check --no-deps -w "$scratch/dist" .
"$python" -m pip install -q --disable-pip-version-check --no-deps --target "$scratch/site" "$scratch"/dist/*.whl
FASTRV_INSTALLED="$scratch/site" "$python" -m pytest -q -n auto tests/wheel/check_wheel.py "$@"
