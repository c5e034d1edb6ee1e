#!/usr/bin/env bash
# Make .venv from the pinned versions. Does nothing if it is up to date. PYTHON names the interpreter.
set -euo pipefail
root=$(cd -P "$(dirname "${BASH_SOURCE[0]}")" && cd .. && pwd)
venv=$root/.venv
wanted="$root $(cat "$root/requirements.txt" "$root/pyproject.toml" | cksum)"
[[ -f $venv/installed && $(<"$venv/installed") == "$wanted" ]] && exit 0

python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "setup_venv.sh: error: $python is older than 3.11; name a newer one in PYTHON" >&2
  exit 1
fi
echo "setup_venv.sh: installing into $venv; this takes a few minutes, once" >&2
"$python" -m venv "$venv"
"$venv/bin/python" -m pip install --quiet --requirement "$root/requirements.txt"
"$venv/bin/python" -m pip install --quiet --no-deps --editable "$root"
echo "$wanted" >"$venv/installed"
