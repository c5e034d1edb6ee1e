#!/usr/bin/env bash
# Connected digits in Khairat's five rooms: train on close speech, adapt on 44 utterances, recognise.
set -euo pipefail
corpus=           # tidigits, fsdd or synthetic; by default tidigits with --corpus-dir, else synthetic
corpus_dir=       # a copy of the corpus; FSDD is downloaded without it
rooms=            # of conf/rooms; by default all five, or three for synthetic speech
papers=           # true: also Khairat's and Sehr's tables; by default only for real speech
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

[[ $corpus == synthetic ]] && : "${rooms:=mmr jr1 lr400}" "${papers:=false}"
: "${rooms:=mmr jr1 il412 ofc lr400}" "${papers:=true}"
mfcc_config=conf/mfcc_khairat.conf lang=$data/lang
words=(--num-gaussians 1 --delta-order 0 --reestimation baum-welch --num-iters 10) # Khairat's models
best=(--early-reflections true --num-gaussians 700)
size=() library=(0.3 0.6 0.9) room=${rooms##* }
$mini && size=(--train-speakers 6 --test-speakers 2 --num-utts 8) library=(0.6) best+=(--num-iters 5)

if at_stage 0 "corpus and features"; then
  case $corpus in
    synthetic)
      step local/synthesise_digits.py ${size[@]+"${size[@]}"} "$downloads"
      step local/prepare_tidigits.py "$downloads/synthetic_digits" "$data" ;;
    tidigits) step local/prepare_tidigits.py "${corpus_dir:?give --corpus-dir}" "$data" ;;
    fsdd) corpus_dir=$(fetch fsdd "$corpus_dir") && step local/prepare_fsdd.py "$corpus_dir" "$data" || exit ;;
    *) die "--corpus is $corpus; give tidigits, fsdd or synthetic" ;;
  esac
  features "$data/train" "$data/test"
  step utils/subset_data_dir.py --num-utts 44 "$data/train" "$data/adapt"
  step utils/prepare_lang.py --whole-word 16 "$data/lexicon.txt" "$lang"
fi

if at_stage 1 "rooms: adaptation and matched training at one position, tests at the others"; then
  for r in $rooms; do
    step local/simulate_room.py --config "conf/rooms/$r.conf" "$data/rooms/$r"
    hear --rirs "$data/rooms/$r" --positions first "$data/train" "$data/$r/train"
    hear --rirs "$data/rooms/$r" --positions rest "$data/test" "$data/$r/test"
    step utils/subset_data_dir.py --utt-list "$data/adapt/text" "$data/$r/train" "$data/$r/adapt"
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
    train "${words[@]}" --normalisation none "$data/$r/train" "$lang" "$exp/matched/$r"
    score "main/matched/$r" "$exp/matched/$r" "$exp/matched/$r/graph" "$data/$r/test"
  done
fi

if $papers && at_stage 4 "Khairat's table 4.2"; then
  for r in $rooms; do
    measured=(--method monte-carlo --rirs "$data/rooms/$r" --positions first --clean "$data/adapt")
    score "khairat/clean/$r" "$exp/clean" "$exp/clean/graph" "$data/$r/test"
    in_room khairat monte-carlo "$exp/clean" "${measured[@]}"
    in_room khairat monte-carlo-0 "$exp/clean" "${measured[@]}" --alpha false
    for method in first-order separation; do
      score "khairat/$method/$r" "$exp/adapted/main/$method/$r" "$exp/clean/graph" "$data/$r/test"
    done
  done
fi

if $papers && at_stage 5 "Sehr and Kellermann's comparison, in the last room"; then
  r=$room rirs=(--rirs "$data/rooms/$room" --positions first)
  for t60 in "${library[@]}"; do
    step local/artificial_room.py --t60 "$t60" "$data/rooms/t60_$t60"
    hear --rirs "$data/rooms/t60_$t60" "$data/train" "$data/t60_$t60/train"
    train "${words[@]}" --normalisation none "$data/t60_$t60/train" "$lang" "$exp/library/t60_$t60"
  done
  score "sehr/clean/$r" "$exp/clean" "$exp/clean/graph" "$data/$r/test"
  score "sehr/matched/$r" "$exp/matched/$r" "$exp/matched/$r/graph" "$data/$r/test"
  for method in separation first-order delayed hirsch-finster state-filtering remos wpe fmllr; do
    in_room sehr $method "$exp/clean" --method $method
  done
  for method in monte-carlo state-splitting inverse-filter online-bias; do
    in_room sehr $method "$exp/clean" --method $method "${rirs[@]}" --clean "$data/adapt"
  done
  in_room sehr model-selection "$exp/clean" --method model-selection --library "$exp/library"

  for part in train "$r/adapt" "$r/test"; do # REMOS as published, on mel spectra
    step utils/subset_data_dir.py "$data/$part" "$data/mel/$part"
    step steps/make_mfcc.py --config $mfcc_config --mel-power true "$data/mel/$part"
  done
  train "${words[@]}" "$data/mel/train" "$lang" "$exp/mel"
  score "sehr/mel/$r" "$exp/mel" "$exp/mel/graph" "$data/mel/$r/test"
  try_method "sehr/mel-remos/$r" "$exp/mel" "$lang" "$data/mel/$r/"{adapt,test} --method remos "${rirs[@]}"
fi

if at_stage 6 "report"; then
  case $corpus in
    synthetic) about="SYNTHETIC speech (espeak-ng): this shows that the recipe runs, and says nothing about people" ;;
    fsdd) about="Stand-in for TIDIGITS: digit strings joined from $FSDD_CREDIT" ;;
    *) about="TIDIGITS, adults" ;;
  esac
  report "$about. Image-method rooms."
fi
