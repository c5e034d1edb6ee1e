#!/usr/bin/env bash
# Read English with a trigram, in measured rooms: ten words against WPE and retraining.
set -euo pipefail
corpus_dir=       # a copy of Mini LibriSpeech; downloaded without it
rirs_dir=         # a copy of AIR; downloaded without it
lm_dir=           # a folder with *lexicon*.txt and *.arpa[.gz]; else cmudict, and a trigram of the training text
train_part="train-clean-5"
test_part="dev-clean-2"
num_train_utts=100000 # at most so many are drawn from each part
num_test_utts=200
rooms="office lecture"
network=true      # false: leave out the rows of the network, which take most of the time
mini=false        # true: a smoke test, whose figures mean nothing
work_dir=.        # gets data/, exp/ and downloads/
stage=0
stop_stage=9
. "$(dirname "$0")/utils/parse_options.sh"
cd "$(dirname "$0")"
. ./path.sh
. ./cmd.sh
corpus=librispeech
. utils/recipe.sh

mfcc_config=conf/mfcc.conf lang=$data/lang model=$exp/early sat=(--sat true)
$mini && sat+=(--num-iters 3) rooms=${rooms##* }

if at_stage 0 "corpus, features and language model"; then
  corpus_dir=$(fetch mini-librispeech "$corpus_dir")
  step local/prepare_librispeech.py --parts "$train_part,$test_part" "$corpus_dir" "$data"
  step utils/subset_data_dir.py --num-utts $num_train_utts "$data/${train_part//-/_}" "$data/train"
  features "$data/train"
  step utils/subset_data_dir.py --num-words 10 "$data/train" "$data/adapt"
  step utils/subset_data_dir.py --num-utts $num_test_utts "$data/${test_part//-/_}" "$data/test"
  wording=(--sentences "$data/train/text")
  if [[ -n $lm_dir ]]; then
    lexicons=("$lm_dir"/*lexicon*.txt) arpas=("$lm_dir"/*.arpa*)
    wording=(--arpa "${arpas[0]}" "${lexicons[0]}")
  fi
  step utils/prepare_lang.py --oov "<unk>" "${wording[@]}" "$lang"
fi

if at_stage 1 "rooms: ten words and matched training at position 2, tests at positions 1 and 3"; then
  rirs_dir=$(fetch air "$rirs_dir")
  for r in $rooms; do
    step local/prepare_rirs.py --room "$r" "$rirs_dir" "$data/rooms/$r"
    hear --rirs "$data/rooms/$r" --positions 0_2 "$data/adapt" "$data/$r/adapt"
    hear --rirs "$data/rooms/$r" --positions 0_2 "$data/train" "$data/$r/train"
    hear --rirs "$data/rooms/$r" --positions 0_1,0_3 "$data/test" "$data/$r/test"
  done
fi

if at_stage 2 "one model that has not heard these rooms: as it is, with WPE, and with delayed"; then
  train "${sat[@]}" --early-reflections true "$data/train" "$lang" "$model"
  step steps/adapt.py --method wpe "$lang" "$model" "$exp/wpe"
  for r in $rooms; do
    score "main/unadapted/$r" "$model" "$model/graph" "$data/$r/test"
    score "main/wpe/$r" "$exp/wpe" "$model/graph" "$data/$r/test"
    try_method "main/delayed/$r" "$model" "$lang" "$data/$r/"{adapt,test}
  done
fi

if at_stage 3 "matched training, from alignments of the dry speech"; then
  step steps/align.py "$data/train" "$lang" "$model" "$exp/ali"
  for r in $rooms; do
    train "${sat[@]}" --ali "$exp/ali" "$data/$r/train" "$lang" "$exp/matched/$r"
    score "main/matched/$r" "$exp/matched/$r"{,/graph} "$data/$r/test"
    matched_with_wpe "$r" "${sat[@]}" --ali "$exp/ali"
  done
fi

if $network && at_stage 4 "the network, unadapted and with delayed"; then
  network_rows "$model"
fi

if at_stage 5 "report"; then
  count() { echo $(($(wc -l <"$1"))); }
  about="LibriSpeech (V. Panayotov, G. Chen, D. Povey and S. Khudanpur, CC BY 4.0): trained on"
  about+=" $(count "$data/train/text") utterances of $(count "$data/train/spk2utt") readers, and tested on"
  about+=" $(count "$data/test/text") utterances of $(count "$data/test/spk2utt") others."
  [[ -n $lm_dir ]] && about+=" The lexicon and n-gram were given." || about+=" CMUdict, and a trigram of the training text."
  report "$about Measured rooms from $AIR_CREDIT."
fi
