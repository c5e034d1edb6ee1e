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
t60s=(0.2 0.4 0.6 0.8 1.0) amounts=(25 100) counts=(1 2 5 10) epochs=20 pool=24
[[ $corpus == aurora2 ]] && amounts+=(50 150 200)
$mini && t60s=(0.6) amounts=(2) counts=(2) epochs=2 pool=3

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

if at_stage 1 "image-method test rooms"; then
  for t60 in "${t60s[@]}"; do
    step local/simulate_room.py --size 7,5,3.5 --t60 "$t60" --sample-rate 8000 "$data/rooms/t60_$t60"
    hear --rirs "$data/rooms/t60_$t60" --positions first "$data/adapt" "$data/t60_$t60/adapt"
    hear --rirs "$data/rooms/t60_$t60" --positions rest "$data/test" "$data/t60_$t60/test"
  done
fi

if at_stage 2 "the MLP, on a GMM system's alignments"; then
  train "$data/train" "$lang" "$exp/gmm"
  step steps/align.py "$data/train" "$lang" "$exp/gmm" "$exp/ali"
  step steps/train_mlp.py --max-epochs $epochs "$data/train" "$lang" "$exp/ali" "$mlp"
  score dry/mlp/dry "$mlp" "$graph" "$data/test"
fi

# in_room TABLE ROW [ADAPT OPTIONS], for the room of $t60
in_room() { try_method "$1/$2/t60_$t60" "$mlp" "$lang" "$data/t60_$t60/"{adapt,test} "${@:3}"; }

if at_stage 3 "tables 2 and 3: transforms from the T60 alone"; then
  for t60 in "${t60s[@]}"; do
    for shape in full block; do
      score "$shape/none/t60_$t60" "$mlp" "$graph" "$data/t60_$t60/test"
      for k in "${amounts[@]}"; do
        in_room $shape "${k}k" --method lin-$shape --t60 "$t60" --clean "$data/train" --max-frames "${k}000" --max-epochs 3
      done
    done
  done
fi

if at_stage 4 "eigenrooms, from 40 words spoken in the room"; then
  step steps/train_eigenrooms.py --pool-size $pool "$data/train" "$lang" "$mlp" "$exp/eigenrooms"
  for t60 in "${t60s[@]}"; do
    score "eigenrooms/none/t60_$t60" "$mlp" "$graph" "$data/t60_$t60/test"
    for shape in block fir; do in_room eigenrooms lin-$shape --method lin-$shape; done
    for k in "${counts[@]}"; do
      in_room eigenrooms "K=$k" --method eigenrooms --eigenrooms "$exp/eigenrooms" --num-eigenrooms "$k"
    done
  done
fi

if at_stage 5 "report"; then
  [[ $corpus == aurora2 ]] && about="AURORA-2, clean" || about="Stand-in for AURORA-2: digit strings joined from $FSDD_CREDIT"
  report "$about. Image-method rooms."
fi
