#!/usr/bin/env bash
# Couvreur et al.: a hybrid HMM/MLP adapted by a linear transform of its input, and by eigenrooms.
set -euo pipefail
corpus=           # aurora2 or fsdd; by default aurora2 with --corpus-dir, else fsdd
corpus_dir=       # a copy of the corpus; FSDD is downloaded without it
mini=false        # true: a smoke test, whose figures mean nothing
work_dir=.        # gets data/, exp/ and downloads/
stage=0
stop_stage=9
. "$(dirname "$0")/utils/parse_options.sh"
cd "$(dirname "$0")"
. ./path.sh
. ./cmd.sh
corpus=${corpus:-${corpus_dir:+aurora2}} && corpus=${corpus:-fsdd}
. utils/recipe.sh

mfcc_config=conf/mfcc.conf lang=$data/lang mlp=$exp/mlp graph=$exp/gmm/graph
t60s=(0.2 0.4 0.6 0.8 1.0) amounts=(25 100) few=(1 5) counts=(0 1 2 5 10) epochs=20 pool=24 block_pool=12
unlike=(anechoic t60_0.2 t60_0.6 hall) # rooms that the pool's mean cannot all suit
hall_t60=2.0
[[ $corpus == aurora2 ]] && amounts+=(50 150 200)
$mini && t60s=(0.6) amounts=(2) few=(1) counts=(0 2) epochs=2 pool=3 block_pool=3 unlike=(anechoic t60_0.6)

if at_stage 0 "corpus and features"; then
  case $corpus in
    aurora2) step local/prepare_aurora2.py "${corpus_dir:?give --corpus-dir}" "$data" ;;
    fsdd) corpus_dir=$(fetch fsdd "$corpus_dir") && step local/prepare_fsdd.py "$corpus_dir" "$data" || exit ;;
    *) die "--corpus is $corpus; give aurora2 or fsdd" ;;
  esac
  features "$data/train" "$data/test"
  step utils/subset_data_dir.py --num-words 40 "$data/train" "$data/adapt"
  step utils/prepare_lang.py "$data/lexicon.txt" "$lang"
fi

# simulated NAME [SIMULATE-ROOM OPTIONS]: adaptation at one position, tests at the others.
simulated() {
  step local/simulate_room.py --sample-rate 8000 "${@:2}" "$data/rooms/$1"
  hear --rirs "$data/rooms/$1" --positions first "$data/adapt" "$data/$1/adapt"
  hear --rirs "$data/rooms/$1" --positions rest "$data/test" "$data/$1/test"
}

if at_stage 1 "image-method test rooms"; then
  for t60 in "${t60s[@]}"; do simulated "t60_$t60" --size 7,5,3.5 --t60 "$t60"; done
  $mini || simulated hall --size 20,14,8 --t60 $hall_t60 --distance 8
  for part in adapt test; do step utils/subset_data_dir.py "$data/$part" "$data/anechoic/$part"; done
fi

if at_stage 2 "the MLP, on a GMM system's alignments"; then
  train "$data/train" "$lang" "$exp/gmm"
  step steps/align.py "$data/train" "$lang" "$exp/gmm" "$exp/ali"
  step steps/train_mlp.py --max-epochs $epochs "$data/train" "$lang" "$exp/ali" "$mlp"
  score dry/mlp/dry "$mlp" "$graph" "$data/test"
fi

# from_t60 CELL THOUSANDS [ADAPT OPTIONS]: adapt on so many frames of clean speech, in artificial rooms of $t60.
from_t60() {
  try_method "$1" "$mlp" "$lang" "$data/t60_$t60/"{adapt,test} --t60 "$t60" --clean "$data/train" --max-frames "${2}000" "${@:3}"
}

for shape in full block; do
  at_stage 3 "tables 2 and 3: a $shape matrix from the T60 alone" || break
  for t60 in "${t60s[@]}"; do
    score "$shape/none/t60_$t60" "$mlp" "$graph" "$data/t60_$t60/test"
    for k in "${amounts[@]}"; do from_t60 "$shape/${k}k/t60_$t60" "$k" --method lin-$shape --max-epochs 3; done
  done
done

if at_stage 4 "figure 5: block-diagonal eigenrooms against the block-diagonal matrix"; then
  t60=0.6
  step steps/train_eigenrooms.py --structure block --pool-size $block_pool --max-frames 100000 \
    "$data/train" "$lang" "$mlp" "$exp/block_eigenrooms"
  for k in "${few[@]}"; do from_t60 "figure5/lin-block/${k}k" "$k" --method lin-block --max-epochs 3; done
  for k in "${amounts[@]}"; do
    score "figure5/lin-block/${k}k" "$exp/adapted/block/${k}k/t60_$t60" "$graph" "$data/t60_$t60/test"
  done
  for k in "${few[@]}" "${amounts[@]}"; do
    for count in 0 "${counts[${#counts[@]} - 1]}"; do
      from_t60 "figure5/K=$count/${k}k" "$k" --method eigenrooms --eigenrooms "$exp/block_eigenrooms" --num-eigenrooms "$count"
    done
  done
fi

if at_stage 4 "eigenrooms of full matrices, from 40 words spoken in the room"; then
  step steps/train_eigenrooms.py --pool-size $pool --max-t60 2.4 "$data/train" "$lang" "$mlp" "$exp/eigenrooms"
  for r in "${unlike[@]}"; do
    spoken=("$mlp" "$lang" "$data/$r/"{adapt,test})
    score "eigenrooms/none/$r" "$mlp" "$graph" "$data/$r/test"
    for shape in block fir; do try_method "eigenrooms/lin-$shape/$r" "${spoken[@]}" --method lin-$shape; done
    for k in "${counts[@]}"; do
      try_method "eigenrooms/K=$k/$r" "${spoken[@]}" --method eigenrooms --eigenrooms "$exp/eigenrooms" --num-eigenrooms "$k"
    done
    case $r in
      anechoic) t60=0.02 ;; # the least that adapt takes
      hall) t60=$hall_t60 ;;
      *) t60=${r#t60_} ;;
    esac
    try_method "eigenrooms/told/$r" "${spoken[@]}" --method eigenrooms --eigenrooms "$exp/eigenrooms" \
      --num-eigenrooms "$k" --t60 "$t60" --clean "$data/train" --max-frames "${few[${#few[@]} - 1]}000"
  done
fi

if at_stage 5 "report"; then
  [[ $corpus == aurora2 ]] && about="AURORA-2, clean" || about="Stand-in for AURORA-2: digit strings joined from $FSDD_CREDIT"
  report "$about. Image-method rooms."
fi
