# shellcheck shell=bash disable=SC2034,SC2154 # variables are shared with the recipe
# What the recipes share. A recipe sets $corpus and $work_dir first, and gets $data and $exp.

data=$work_dir/data/$corpus
exp=$work_dir/exp/$corpus
tuning=$exp/tuning
downloads=$work_dir/downloads
tuned_cells=.
if ${mini:-false}; then tuned_cells=/matched/; fi # one row is enough for a smoke test

die() {
  echo "$0: error: $*" >&2
  exit 1
}

# at_stage NUMBER TITLE: whether to run this stage.
at_stage() {
  ((stage <= $1 && $1 <= stop_stage)) && echo "== stage $1: $2" >&2
}

# quietly SCRIPT ARGUMENTS...: a `step` that shows only its progress and its failure.
quietly() { _once "$@" >/dev/null; }

# step SCRIPT ARGUMENTS...: run it, unless it has already run with these options and inputs. It logs to $exp/log.
step() { _once "$@" >&2; }

_once() {
  local jobs=()
  [[ $1 == steps/* && $1 != steps/train_mlp.py ]] && jobs=(${cmd:+--cmd "$cmd"} ${nj:+--nj "$nj"})
  utils/once.py --stamps "$exp/.stamps" --logs "$exp/log" "$1" ${jobs[@]+"${jobs[@]}"} "${@:2}"
}

# fetch NAME [DIR]: print DIR if it is given, and otherwise the folder into which NAME was downloaded.
fetch() {
  [[ -n ${2:-} ]] || step local/download.py "$1" "$downloads/$1" || return
  echo "${2:-$downloads/$1}"
}

# with_dev_set SCRIPT ARGUMENTS...: prepare a corpus that has no development set, and hold one out of its training set.
with_dev_set() {
  local whole=$data/whole size
  step "$@" "$whole"
  size=$(($(wc -l <"$whole/train/text") / 8))
  step utils/subset_data_dir.py --num-utts $((size < 300 ? size : 300)) "$whole/train" "$data/dev"
  step utils/subset_data_dir.py --exclude "$data/dev/text" "$whole/train" "$data/train"
  step utils/subset_data_dir.py "$whole/test" "$data/test"
  cp -p "$whole/lexicon.txt" "$data"
}

# features DATA...: MFCC by the recipe's $mfcc_config.
features() {
  local directory
  for directory; do step steps/make_mfcc.py --config "$mfcc_config" "$directory"; done
}

# hear [REVERBERATE OPTIONS] DATA OUT: the speech as a room's first microphone hears it, with features.
# The papers used one microphone, so the others of an array are left out.
hear() {
  step steps/reverberate.py --channel 0 "$@"
  quietly steps/make_mfcc.py --config "$mfcc_config" "${!#}"
}

# train [TRAIN-GMM OPTIONS] DATA LANG MODEL: a model and its graph.
train() {
  step steps/train_gmm.py "$@"
  quietly utils/mkgraph.py "${@: -2}" "${!#}/graph"
}

# tune NAME MODEL GRAPH DEV: find the decoding weights that suit this model on this development speech.
tune() {
  quietly steps/decode.py --tune true --keep-weights false --model "$2" "$3" "$4" "$tuning/$1"
}

# score CELL MODEL GRAPH DATA [DECODE OPTIONS]: decode into the report's TABLE/ROW/COLUMN.
# If DATA's name ends in `test`, and its twin that ends in `dev` has features, the weights are chosen on that.
score() {
  local dev=${4%test}dev weights=()
  if [[ $4 == *test && -f $dev/feats.scp && $1 =~ $tuned_cells ]]; then
    local name=${2#"$exp"/}/${dev#"$data"/} # a model that is in several tables is tuned once
    tune "$name" "$2" "$3" "$dev"
    weights=(--config "$tuning/$name/weights.conf")
  fi
  step steps/decode.py ${weights[@]+"${weights[@]}"} "${@:5}" --model "$2" "$3" "$4" "$exp/decode/$1"
}

# try_method CELL MODEL LANG CALIBRATION TEST [ADAPT OPTIONS]: adapt, then score with the model's graph.
try_method() {
  step steps/adapt.py "${@:6}" "$4" "$3" "$2" "$exp/adapted/$1"
  score "$1" "$exp/adapted/$1" "${graph:-$2/graph}" "$5"
}

# matched_with_wpe ROOM [TRAIN-GMM OPTIONS]: retrain in the room, with WPE on both the training and the test speech.
matched_with_wpe() {
  local part speech=$data/$1/wpe model=$exp/matched-wpe/$1
  for part in train test; do
    step ../dereverberate.py ${nj:+--nj "$nj"} "$data/$1/$part" "$speech/$part"
    quietly steps/make_mfcc.py --config "$mfcc_config" "$speech/$part"
  done
  train "${@:2}" "$speech/train" "$lang" "$model"
  score "main/matched-wpe/$1" "$model" "$model/graph" "$speech/test"
}

# network_rows GMM: add a network to this model, and score it in each of $rooms, unadapted and from the ten words.
network_rows() {
  local r size=() graph=$1/graph
  $mini && size=(--epochs 2 --width 16)
  step steps/train_nnet.py ${size[@]+"${size[@]}"} "$data/train" "$lang" "$1" "$exp/nnet"
  for r in $rooms; do
    score "main/nnet/$r" "$exp/nnet" "$graph" "$data/$r/test"
    try_method "main/delayed-nnet/$r" "$exp/nnet" "$lang" "$data/$r/"{adapt,test}
  done
}

# report DESCRIPTION: print the tables under a line that says what the speech and the rooms are.
report() {
  echo >&2
  utils/report.py --layout report.toml --corpus "$1" --command "$invocation" "$exp" "$exp/report"
}

FSDD_CREDIT="FSDD (Z. Jackson and contributors, CC BY-SA 4.0), real speech of six speakers who are all also in training"
AIR_CREDIT="AIR (M. Jeub, M. Schäfer and P. Vary, RWTH Aachen)"
