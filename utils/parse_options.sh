# shellcheck shell=bash
# Source this after a recipe's defaults: `--some-name value` or `--some-name=value` then sets some_name.
# --help lists those defaults with their comments. Options that end in -dir are made absolute.

usage_error() {
  echo "$0: error: $1; see $0 --help" >&2
  exit 1
}

invocation=./run.sh # for the report, without this machine's paths
while (($#)); do
  if [[ $1 == -h || $1 == --help ]]; then
    sed -n '2s/^# //p' "$0"
    printf '\nOptions, with their defaults:\n'
    sed -n '3,/parse_options/p' "$0" | while IFS='#' read -r setting help; do
      [[ $setting =~ ^([a-z0-9_]+)=(.*)$ ]] || continue
      printf '  %-34s%s\n' "--${BASH_REMATCH[1]//_/-} ${BASH_REMATCH[2]}" "$help"
    done
    exit 0
  fi
  [[ $1 == --* ]] || usage_error "unexpected argument $1"
  [[ $1 == *=* ]] && set -- "${1%%=*}" "${1#*=}" "${@:2}"
  name=${1#--} && name=${name//-/_}
  [[ $name =~ ^[a-z][a-z0-9_]*$ && -n ${!name+set} ]] || usage_error "unknown option $1"
  (($# > 1)) || usage_error "$1 needs a value"
  [[ ${!name} =~ ^(true|false)$ && ! $2 =~ ^(true|false)$ ]] && usage_error "$1 takes true or false"
  [[ ${!name} =~ ^[0-9]+$ && ! $2 =~ ^[0-9]+$ ]] && usage_error "$1 takes a whole number"
  value=$2
  [[ $name == *_dir && $value != /* ]] && value=$PWD/$value
  printf -v "$name" %s "$value"
  case $name in
    work_dir | stage | stop_stage) ;;
    *_dir) invocation+=" $1 DIR" ;;
    *) invocation+=" $1 $(printf %q "$2")" ;;
  esac
  shift 2
done
