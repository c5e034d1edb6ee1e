#!/usr/bin/env bash
# Connected digits in Khairat's rooms: train on close speech, adapt on 44 utterances, recognise.
set -euo pipefail
corpus=           # tidigits, fsdd or synthetic; by default tidigits with --corpus-dir, else synthetic
corpus_dir=       # a copy of the corpus; FSDD is downloaded without it
rooms=            # any of mmr jr1 il412 ofc lr400; by default all, or two for synthetic speech
rirs_dir=         # a copy of AIR, whose office and lecture room then join Khairat's table
papers=           # true: also Khairat's and Sehr's tables, and tuned weights; by default only for real speech
mini=false        # true: a smoke test, whose figures mean nothing
work_dir=.        # gets data/, exp/ and downloads/
stage=0
stop_stage=9
. "$(dirname "$0")/utils/parse_options.sh"
cd "$(dirname "$0")"
. ./path.sh
. ./cmd.sh
corpus=${corpus:-${corpus_dir:+tidigits}} && corpus=${corpus:-synthetic}
. utils/recipe.sh

[[ $corpus == synthetic ]] && : "${rooms:=mmr lr400}" "${papers:=false}"
: "${rooms:=mmr jr1 il412 ofc lr400}" "${papers:=true}"
mfcc_config=conf/mfcc_khairat.conf lang=$data/lang
words=(--num-gaussians 1 --delta-order 0 --reestimation baum-welch --num-iters 10) # Khairat's models
best=(--early-reflections true --num-gaussians 700)
size=(--train-speakers 20 --test-speakers 6) library=(0.3 0.6 0.9) room=${rooms##* } measured=${rirs_dir:+office lecture} num_responses=8
if $mini; then
  size=(--train-speakers 6 --test-speakers 2 --num-utts 8) library=(0.6) best+=(--num-iters 5)
  measured=${measured##* } num_responses=2
fi

tested=(dev test) # choosing the weights on dev takes most of a run, so the short one keeps the defaults
$papers || tested=(test) tuned_cells='^$'

if at_stage 0 "corpus and features"; then
  case $corpus in
    synthetic)
      step local/synthesise_digits.py "${size[@]}" "$downloads"
      with_dev_set local/prepare_tidigits.py "$downloads/synthetic_digits" ;;
    tidigits) with_dev_set local/prepare_tidigits.py "${corpus_dir:?give --corpus-dir}" ;;
    fsdd) corpus_dir=$(fetch fsdd "$corpus_dir") && step local/prepare_fsdd.py "$corpus_dir" "$data" || exit ;;
    *) die "--corpus is $corpus; give tidigits, fsdd or synthetic" ;;
  esac
  features "$data/train"
  step utils/subset_data_dir.py --num-utts 44 "$data/train" "$data/adapt"
  step utils/prepare_lang.py --whole-word 16 "$data/lexicon.txt" "$lang"
fi

if at_stage 1 "rooms: adaptation and matched training at one position, tests at the others"; then
  for r in $rooms; do
    step local/simulate_room.py --config "conf/rooms/$r.conf" "$data/rooms/$r"
    for part in train adapt; do hear --rirs "$data/rooms/$r" --positions first "$data/$part" "$data/$r/$part"; done
    for part in "${tested[@]}"; do hear --rirs "$data/rooms/$r" --positions rest "$data/$part" "$data/$r/$part"; done
  done
fi

if at_stage 2 "models of close speech"; then
  train "${words[@]}" --normalisation none "$data/train" "$lang" "$exp/clean"
  train "${words[@]}" --normalisation utterance "$data/train" "$lang" "$exp/cms"
  train "${best[@]}" "$data/train" "$lang" "$exp/early"
fi

# in_room TABLE ROW MODEL [ADAPT OPTIONS], for the room $r
in_room() { try_method "$1/$2/$r" "$3" "$lang" "$data/$r/adapt" "$data/$r/test" "${@:4}"; }

if at_stage 3 "adaptation against CMS and matched training"; then
  for r in $rooms; do
    for model in clean cms; do score "main/$model/$r" "$exp/$model" "$exp/$model/graph" "$data/$r/test"; done
    for method in separation first-order delayed; do in_room main $method "$exp/clean" --method $method; done
    in_room main early "$exp/early"
    train "${words[@]}" --normalisation speaker "$data/$r/train" "$lang" "$exp/matched/$r"
    score "main/matched/$r" "$exp/matched/$r" "$exp/matched/$r/graph" "$data/$r/test"
  done
fi

if $papers && at_stage 4 "Khairat's table 4.2; Monte Carlo draws on further responses, which no test uses"; then
  for r in $rooms; do
    step local/simulate_room.py --config "conf/rooms/$r.conf" --seed 1 --num-positions $num_responses "$data/rooms/$r-more"
    for method in first-order separation; do
      score "khairat/$method/$r" "$exp/adapted/main/$method/$r" "$exp/clean/graph" "$data/$r/test"
    done
  done
  for r in $measured; do
    step local/prepare_rirs.py --room "$r" "$rirs_dir" "$data/rooms/$r"
    step local/prepare_rirs.py --room "$r" --channel 1 "$rirs_dir" "$data/rooms/$r-more"
    hear --rirs "$data/rooms/$r" --positions 0_2 "$data/adapt" "$data/$r/adapt"
    for part in dev test; do hear --rirs "$data/rooms/$r" --positions 0_1,0_3 "$data/$part" "$data/$r/$part"; done
    for method in first-order separation; do in_room khairat $method "$exp/clean" --method $method; done
  done
  for r in $rooms $measured; do
    drawn=(--method monte-carlo --rirs "$data/rooms/$r-more" --clean "$data/adapt")
    score "khairat/clean/$r" "$exp/clean" "$exp/clean/graph" "$data/$r/test"
    in_room khairat monte-carlo "$exp/clean" "${drawn[@]}"
    in_room khairat monte-carlo-0 "$exp/clean" "${drawn[@]}" --alpha false
  done
fi

if $papers && at_stage 5 "Sehr and Kellermann's comparison, in the last room"; then
  r=$room one=(--rirs "$data/rooms/$room" --positions first) many=(--rirs "$data/rooms/$room-more")
  for t60 in "${library[@]}"; do
    step local/artificial_room.py --t60 "$t60" "$data/rooms/t60_$t60"
    hear --rirs "$data/rooms/t60_$t60" "$data/train" "$data/t60_$t60/train"
    train "${words[@]}" --normalisation none "$data/t60_$t60/train" "$lang" "$exp/library/t60_$t60"
  done
  score "sehr/clean/$r" "$exp/clean" "$exp/clean/graph" "$data/$r/test"
  train "${words[@]}" --normalisation none "$data/$r/train" "$lang" "$exp/matched-plain/$r"
  score "sehr/matched/$r" "$exp/matched-plain/$r"{,/graph} "$data/$r/test"
  for method in separation first-order delayed; do
    score "sehr/$method/$r" "$exp/adapted/main/$method/$r" "$exp/clean/graph" "$data/$r/test"
  done
  score "sehr/monte-carlo/$r" "$exp/adapted/khairat/monte-carlo/$r" "$exp/clean/graph" "$data/$r/test"
  for method in hirsch-finster state-filtering remos wpe fmllr; do in_room sehr $method "$exp/clean" --method $method; done
  for method in state-splitting inverse-filter online-bias; do
    in_room sehr $method "$exp/clean" --method $method "${one[@]}" --clean "$data/adapt"
  done
  in_room sehr model-selection "$exp/clean" --method model-selection --library "$exp/library"

  for part in train "$r/"{train,adapt,dev,test}; do # REMOS as published, on mel spectra
    quietly utils/subset_data_dir.py "$data/$part" "$data/mel/$part"
    step steps/make_mfcc.py --config $mfcc_config --mel-power true "$data/mel/$part"
  done
  train "${words[@]}" "$data/mel/train" "$lang" "$exp/mel"
  train "${words[@]}" "$data/mel/$r/train" "$lang" "$exp/mel-matched"
  for model in mel mel-matched; do score "sehr/$model/$r" "$exp/$model"{,/graph} "$data/mel/$r/test"; done
  try_method "sehr/mel-remos/$r" "$exp/mel" "$lang" "$data/mel/$r/"{adapt,test} --method remos "${many[@]}"
fi

if at_stage 6 "report"; then
  case $corpus in
    synthetic) about="SYNTHETIC speech (espeak-ng): this shows that the recipe runs, and says nothing about people" ;;
    fsdd) about="Stand-in for TIDIGITS: digit strings joined from $FSDD_CREDIT" ;;
    *) about="TIDIGITS, adults" ;;
  esac
  $papers || measured=
  $papers && choice="chosen for each cell on development speech" || choice="the defaults"
  report "$about. Image-method rooms${measured:+, and measured ones from $AIR_CREDIT}. Decoding weights are $choice."
fi
