#!/usr/bin/env bash
# Unseen speakers, continuous speech, measured rooms: ten words against retraining and today's baselines.
set -euo pipefail
corpus_dir=       # a copy of AN4; downloaded without it
rirs_dir=         # a copy of AIR; downloaded without it
rooms="booth meeting office lecture"
network=true      # false: leave out the rows of the network, which take most of the time
mini=false        # true: a smoke test, whose figures mean nothing
work_dir=.        # gets data/, exp/ and downloads/
stage=0
stop_stage=9
. "$(dirname "$0")/utils/parse_options.sh"
cd "$(dirname "$0")"
. ./path.sh
. ./cmd.sh
corpus=an4
. utils/recipe.sh

mfcc_config=conf/mfcc.conf lang=$data/lang clean=$exp/clean early=$exp/early t60s=(0.3 0.6 0.9) delta=(--sat false) sat=(--sat true)
$mini && delta+=(--num-iters 4) sat+=(--num-iters 4) t60s=(0.6) rooms=${rooms##* }

if at_stage 0 "corpus and features"; then
  corpus_dir=$(fetch an4 "$corpus_dir")
  step local/prepare_an4.py "$corpus_dir" "$data"
  features "$data/train"
  step utils/subset_data_dir.py --num-words 10 "$data/dev" "$data/adapt"
  step utils/prepare_lang.py "$data/lexicon.txt" "$lang"
fi

if at_stage 1 "rooms: ten words and matched training at position 2, tests at positions 1 and 3"; then
  rirs_dir=$(fetch air "$rirs_dir")
  for r in $rooms; do
    step local/prepare_rirs.py --room "$r" "$rirs_dir" "$data/rooms/$r"
    for part in adapt train; do hear --rirs "$data/rooms/$r" --positions 0_2 "$data/$part" "$data/$r/$part"; done
    hear --rirs "$data/rooms/$r" --positions 0_1,0_3 "$data/test" "$data/$r/test"
  done
fi

if at_stage 2 "models that have not heard these rooms"; then
  train "${delta[@]}" "$data/train" "$lang" "$exp/delta"
  train "${sat[@]}" "$data/train" "$lang" "$clean"
  train "${sat[@]}" --early-reflections true "$data/train" "$lang" "$early"
  copies=()
  for t60 in "${t60s[@]}"; do
    step local/artificial_room.py --t60 "$t60" --num-positions 10 "$data/rooms/t60_$t60"
    hear --rirs "$data/rooms/t60_$t60" --prefix "t60_$t60-" "$data/train" "$data/t60_$t60"
    copies+=("$data/t60_$t60")
  done
  step utils/combine_data_dirs.py "${copies[@]}" "$data/multi"
  train "${sat[@]}" "$data/multi" "$lang" "$exp/multi"
fi

if at_stage 3 "baselines"; then
  step steps/adapt.py --method wpe "$lang" "$clean" "$exp/wpe"
  step steps/align.py "$data/train" "$lang" "$clean" "$exp/ali"
  for r in $rooms; do
    test=$data/$r/test
    train "${sat[@]}" --ali "$exp/ali" "$data/$r/train" "$lang" "$exp/matched/$r"
    score "main/matched/$r" "$exp/matched/$r"{,/graph} "$test"
    matched_with_wpe "$r" "${sat[@]}" --ali "$exp/ali"
    for model in delta clean multi; do score "main/$model/$r" "$exp/$model"{,/graph} "$test"; done
    score "main/wpe/$r" "$exp/wpe" "$clean/graph" "$test"
  done
fi

if at_stage 4 "delayed, from ten words of other speakers at another position"; then
  for r in $rooms; do
    for model in delta clean early; do
      try_method "main/delayed-$model/$r" "$exp/$model" "$lang" "$data/$r/"{adapt,test}
    done
    try_method "main/blind/$r" "$early" "$lang" "$data/$r/"{adapt,test} --use-text false
  done
fi

if $network && at_stage 5 "the network, unadapted and with delayed"; then
  network_rows "$early"
fi

if at_stage 6 "report"; then
  report "AN4 (A. Acero, Carnegie Mellon University): real speech of unseen speakers, with a flat word loop. Measured rooms from $AIR_CREDIT."
fi
