# shellcheck shell=bash
utils/setup_venv.sh
PATH=$(cd -P utils && cd ../.venv/bin && pwd):$PATH
