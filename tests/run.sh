#!/usr/bin/env bash
# Run the tests; arguments go to pytest. Those on real speech need ROOMADAPT_TEST_DATA: see docs/development.md.
set -euo pipefail
cd "$(dirname "$0")/.."
utils/setup_venv.sh
unset PYTHONDONTWRITEBYTECODE # containers often set it, and each of the tests' many processes then compiles the source again
.venv/bin/python -m pytest --numprocesses 2 --dist worksteal "$@"
