#!/bin/bash
# Runs pytest, with the arguments given, on Windows Python under Wine. See `make windows-test`.
set -euo pipefail
cd "$(dirname "$0")/.."
folder=${WINDOWS_FOLDER:-$PWD/.venv-windows}
packages=$folder/python/Lib/site-packages

if ! command -v wine > /dev/null; then
  if [ "$(id -u)" != 0 ] || ! command -v apt-get > /dev/null; then
    echo "This needs Wine. On Debian or Ubuntu: sudo apt-get install wine wine64 binutils" >&2
    exit 1
  fi
  apt-get update --quiet
  DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends wine wine64 binutils
fi

if [ ! -e "$folder/python/python.exe" ]; then
  if ! conda=$(command -v micromamba || command -v mamba || command -v conda); then
    echo "This needs micromamba or conda, to fetch Python for Windows from conda-forge." >&2
    exit 1
  fi
  CONDA_SUBDIR=win-64 "$conda" create --yes --quiet --prefix "$folder/python" \
    --override-channels --channel conda-forge python=3.12
fi

# Wheels built by Rust need a DLL for random numbers that Wine 8 lacks. This one hands the call on.
if [ ! -e "$folder/python/bcryptprimitives.dll" ]; then
  printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$folder/forward.def"
  ld -m i386pep --shared --entry 0 -o "$folder/python/bcryptprimitives.dll" "$folder/forward.def"
fi

install() {
  .venv/bin/python -m pip install --quiet --upgrade --no-compile --target "$packages" \
    --platform win_amd64 --python-version 3.12 --only-binary :all: "$@"
}
# pip judges markers by this machine, so what only Windows needs is named here.
if [ pyproject.toml -nt "$folder/installed" ]; then
  install '.[delta,iceberg,postgres]' colorama tzdata duckdb hypothesis pandas pytest xlwt
  touch "$folder/installed"
fi
install --no-deps .
# Wine 8 lacks this call too. Without it, shutil copies a file itself.
echo 'import _winapi; del _winapi.CopyFile2' > "$packages/sitecustomize.py"

# Wine's own C runtime lacks functions that numpy calls, and its WMI some that `platform` calls.
# It need not look for .NET or Gecko, nor wait in its debugger.
export WINEDLLOVERRIDES="ucrtbase=n,b;wbemprox,mscoree,mshtml,winedbg.exe="
export WINEPREFIX=$folder/wine WINEDEBUG=-all
# Under Wine, Python starts only if its streams are pipes or a terminal.
true | wine "$folder/python/python.exe" -m pytest -p no:cacheprovider "$@" 2>&1 | cat
