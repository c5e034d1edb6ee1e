# shellcheck shell=bash disable=SC2034,SC2154 # variables are shared with the recipe
# What the recipes share. A recipe sets $corpus and $work_dir first, and gets $data and $exp.

data=$work_dir/data/$corpus
exp=$work_dir/exp/$corpus
downloads=$work_dir/downloads

die() {
  echo "$0: error: $*" >&2
  exit 1
}

# at_stage NUMBER TITLE: whether to run this stage.
at_stage() {
  ((stage <= $1 && $1 <= stop_stage)) && echo "== stage $1: $2" >&2
}

# step SCRIPT ARGUMENTS...: run it, unless it has already run with these options and inputs.
step() {
  local jobs=()
  [[ $1 == steps/* && $1 != steps/train_mlp.py ]] && jobs=(${cmd:+--cmd "$cmd"} ${nj:+--nj "$nj"})
  utils/once.py --stamps "$exp/.stamps" "$1" ${jobs[@]+"${jobs[@]}"} "${@:2}"
}

# fetch NAME [DIR]: print DIR if it is given, and otherwise the folder into which NAME was downloaded.
fetch() {
  [[ -n ${2:-} ]] || step local/download.py "$1" "$downloads/$1" >&2 || return
  echo "${2:-$downloads/$1}"
}

# features DATA...: MFCC by the recipe's $mfcc_config.
features() {
  local directory
  for directory; do step steps/make_mfcc.py --config "$mfcc_config" "$directory"; done
}

# hear [REVERBERATE OPTIONS] DATA OUT: the speech as a room's microphone hears it, with features.
hear() {
  step steps/reverberate.py "$@"
  features "${!#}"
}

# train [TRAIN-GMM OPTIONS] DATA LANG MODEL: a model and its graph.
train() {
  step steps/train_gmm.py "$@"
  step utils/mkgraph.py "${@: -2}" "${!#}/graph"
}

# score CELL MODEL GRAPH DATA [DECODE OPTIONS]: decode into the report's TABLE/ROW/COLUMN.
score() {
  step steps/decode.py "${@:5}" --model "$2" "$3" "$4" "$exp/decode/$1"
}

# try_method CELL MODEL LANG CALIBRATION TEST [ADAPT OPTIONS]: adapt, then score with the model's graph.
try_method() {
  step steps/adapt.py "${@:6}" "$4" "$3" "$2" "$exp/adapted/$1"
  score "$1" "$exp/adapted/$1" "${graph:-$2/graph}" "$5"
}

# report DESCRIPTION: print the tables under a line that says what the speech and the rooms are.
report() {
  utils/report.py --layout report.toml --corpus "$1" --command "$invocation" "$exp" "$exp/report"
}

FSDD_CREDIT="FSDD (Z. Jackson and contributors, CC BY-SA 4.0), real speech of six speakers who are all also in training"
