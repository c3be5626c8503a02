#!/usr/bin/env bash
# Makes FOLDER/python, an aarch64 Python with the test dependencies that runs under qemu-user.
# It needs Debian with the package qemu-user. It installs nothing outside the folder, and needs no root.
set -euo pipefail
folder=$(realpath -m "$1")
command -v qemu-aarch64 >/dev/null || { echo "qemu-aarch64 is missing: install the package qemu-user" >&2; exit 1; }
rm -rf "$folder"
mkdir -p "$folder"/{apt/lists/partial,apt/archives/partial,root}
touch "$folder/apt/status"

apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o APT::Sandbox::User="$(id -un)"
     -o Dir::State="$folder/apt" -o Dir::State::status="$folder/apt/status" -o Dir::Cache="$folder/apt")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6 libgomp1
for package in "$folder"/apt/archives/*.deb; do dpkg -x "$package" "$folder/root"; done
version=$(basename "$(readlink "$folder/root/usr/bin/python3")")

python3 -m venv "$folder/pip"
"$folder/pip/bin/pip" install -q --disable-pip-version-check --no-compile --target "$folder/packages" \
    --python-version "${version#python}" --only-binary :all: \
    --platform=manylinux{2014,_2_26,_2_27,_2_28}_aarch64 \
    cloudpickle numba numpy platformdirs rich scipy hypothesis mpmath pandas pytest pytest-xdist
python3 -m compileall -q -j0 "$folder/packages" "$folder/root/usr/lib/$version" >/dev/null || true

cat > "$folder/python" <<END
#!/bin/sh
export PYTHONHOME="$folder/root/usr" PYTHONPATH="\${PYTHONPATH:+\$PYTHONPATH:}$PWD:$folder/packages"
exec qemu-aarch64 -cpu neoverse-n1 -L "$folder/root" -0 "\$0" "$folder/root/usr/bin/$version" "\$@"
END
chmod +x "$folder/python"
