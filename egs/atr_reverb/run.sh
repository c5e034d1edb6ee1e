#!/usr/bin/env bash
# Takiguchi, Nishimura and Ariki: speaker-dependent phone models, isolated words, ten words to adapt on.
set -euo pipefail
corpus=           # atr (set A) or fsdd; by default atr with --corpus-dir, else fsdd
corpus_dir=       # a copy of the corpus; FSDD is downloaded without it
rirs_dir=         # RWCP, AIR or other measured responses; AIR is downloaded without it
room=meeting      # a room there with a T60 near 0.3 s, such as RWCP's e2a
speakers=         # by default the first three
encoding=utf-8    # of ATR's label files
mini=false        # true: a smoke test, whose figures mean nothing
work_dir=.        # gets data/, exp/ and downloads/
stage=0
stop_stage=9
. "$(dirname "$0")/utils/parse_options.sh"
cd "$(dirname "$0")"
. ./path.sh
. ./cmd.sh
corpus=${corpus:-${corpus_dir:+atr}} && corpus=${corpus:-fsdd}
. utils/recipe.sh

mfcc_config=conf/mfcc_takiguchi.conf lang=$data/lang
phones=(--context mono --gaussians-per-pdf 4 --delta-order 0 --score-energy false)
[[ $corpus == atr ]] && phones+=(--labels "$data/train/phones.ctm")
num_speakers=3 vocabulary=1000 shifts=(0 5 10 15 20 25)
$mini && num_speakers=1 vocabulary=50 shifts=(0 25) phones+=(--num-iters 5)

if at_stage 0 "corpus and rooms"; then
  case $corpus in
    atr) step local/prepare_atr.py --encoding "$encoding" --resample-to 12000 "${corpus_dir:?give --corpus-dir}" "$data" ;;
    fsdd)
      corpus_dir=$(fetch fsdd "$corpus_dir")
      step local/prepare_fsdd.py --max-words 1 --vocabulary $vocabulary "$corpus_dir" "$data" ;;
    *) die "--corpus is $corpus; give atr or fsdd" ;;
  esac
  step utils/prepare_lang.py --isolated true "$data/lexicon.txt" "$lang"
  rirs_dir=$(fetch air "$rirs_dir")
  step local/prepare_rirs.py --room "$room" "$rirs_dir" "$data/rooms/measured"
  step local/simulate_room.py --config conf/rooms/takiguchi.conf --layout line --extent 0.25 \
    --num-positions ${#shifts[@]} "$data/rooms/sliding"
fi
: "${speakers:=$(cut -d' ' -f1 "$data/train/spk2utt" | head -$num_speakers)}"

for s in $speakers; do
  own=$data/$s clean=$exp/$s/clean
  if at_stage 1 "speaker $s: adaptation and development words that are in neither training nor test"; then
    step utils/subset_data_dir.py --speakers "$s" --num-utts 10 "$data/train" "$own/adapt"
    if [[ $corpus == atr ]]; then
      quietly utils/subset_data_dir.py --speakers "$s" --exclude "$own/adapt/text" "$data/train" "$own/rest"
      step utils/subset_data_dir.py --num-utts 100 "$own/rest" "$own/dev"
      step utils/subset_data_dir.py --exclude "$own/dev/text" "$own/rest" "$own/train"
    else
      step utils/subset_data_dir.py --speakers "$s" "$data/dev" "$own/dev"
      step utils/subset_data_dir.py --speakers "$s" --exclude "$own/adapt/text" "$data/train" "$own/train"
    fi
    step utils/subset_data_dir.py --speakers "$s" --num-utts 1000 "$data/test" "$own/test"
    features "$own/train"
    for part in train adapt dev test; do
      hear --rirs "$data/rooms/measured" --positions first "$own/$part" "$own/room_$part"
    done
    train "${phones[@]}" --normalisation none "$own/train" "$lang" "$clean"
  fi

  if at_stage 2 "speaker $s: table 1"; then
    train "${phones[@]}" --normalisation utterance "$own/train" "$lang" "$exp/$s/cms"
    train "${phones[@]}" --normalisation none "$own/room_train" "$lang" "$exp/$s/matched"
    for model in clean cms matched; do score "table1/$model/$s" "$exp/$s/$model"{,/graph} "$own/room_test"; done
    for method in separation first-order delayed; do
      try_method "table1/$method/$s" "$clean" "$lang" "$own/room_"{adapt,test} --method $method
    done
    try_method "table1/lag/$s" "$clean" "$lang" "$own/room_"{adapt,test} --method first-order --lag 4 --variance clean
  fi

  if at_stage 3 "speaker $s: the microphone moves between adaptation and test"; then
    hear --rirs "$data/rooms/sliding" --positions first "$own/test" "$own/sliding_test"
    for i in "${!shifts[@]}"; do
      there=(--rirs "$data/rooms/sliding" --positions $((i + 1))) heard=$own/sliding_adapt_${shifts[i]}
      hear "${there[@]}" "$own/adapt" "$heard"
      for method in inverse-filter first-order delayed; do
        try_method "mismatch/$method/${shifts[i]}cm/$s" "$clean" "$lang" "$heard" "$own/sliding_test" --method $method "${there[@]}"
      done
    done
  fi
done

if at_stage 4 "report"; then
  [[ $corpus == atr ]] && about="ATR set A" || about="Stand-in for ATR: isolated digits from $FSDD_CREDIT. They compete with other words of the same phones from CMUdict, $vocabulary words in all"
  [[ $room == meeting ]] && room="meeting of $AIR_CREDIT"
  report "$about. Table 1 is in the measured room $room; the moving microphone is in an image-method room."
fi
