#!/usr/bin/env bash
# Nokas, Dermatas and Kokkinakis: an online cepstral bias for a talker who stands, walks, is replayed or is in noise.
set -euo pipefail
corpus=fsdd       # their Greek words are not public; fsdd is the stand-in, and tidigits also works
corpus_dir=       # a copy of the corpus; FSDD is downloaded without it
noise_dir=        # a folder whose first WAV file is the noise; pink noise without it
mini=false        # true: a smoke test, whose figures mean nothing
work_dir=.        # gets data/, exp/ and downloads/
stage=0
stop_stage=9
. "$(dirname "$0")/utils/parse_options.sh"
cd "$(dirname "$0")"
. ./path.sh
. ./cmd.sh
. utils/recipe.sh

mfcc_config=conf/mfcc_nokas.conf lang=$data/lang room=$data/rooms/nokas
snrs=(0 5 10 20) normalisations=(none sliding rasta) rates=(0.03 0.1 0.3 1) noise=() about_noise="pink noise"
ways=(standing moving replayed) bias=(--method online-bias --clean "$data/words_train")
$mini && snrs=(10) normalisations=(none) rates=(0.1 1)
if [[ -n $noise_dir ]]; then
  recordings=("$noise_dir"/*.wav)
  noise=(--noise "${recordings[0]}") about_noise="the noise ${recordings[0]##*/}"
fi

if at_stage 0 "isolated words"; then
  case $corpus in
    tidigits) with_dev_set local/prepare_tidigits.py "${corpus_dir:?give --corpus-dir}" ;;
    fsdd) corpus_dir=$(fetch fsdd "$corpus_dir") && step local/prepare_fsdd.py --max-words 1 "$corpus_dir" "$data" || exit ;;
    *) die "--corpus is $corpus; give fsdd or tidigits" ;;
  esac
  for part in train dev test; do
    step utils/subset_data_dir.py --max-length 1 "$data/$part" "$data/words_$part"
    features "$data/words_$part"
  done
  step utils/subset_data_dir.py --num-words 10 "$data/words_train" "$data/adapt"
  step utils/prepare_lang.py --whole-word 5 --isolated true "$data/lexicon.txt" "$lang"
fi

if at_stage 1 "a circle of 1 m radius, walked in 6 s; the standing talker is on it"; then
  step local/simulate_room.py --config conf/rooms/nokas.conf --layout circle --extent 1 --num-positions 24 "$room"
  step local/simulate_loudspeaker.py "$data/rooms/loudspeaker"
  for part in adapt dev test; do
    place=(--rirs "$room" --positions first) spoken=$data/words_$part
    [[ $part == adapt ]] && place=(--rirs "$room" --positions 13) spoken=$data/adapt
    hear "${place[@]}" "$spoken" "$data/standing/$part"
    [[ $part == adapt ]] || hear --rirs "$room" --lap-seconds 6 "$spoken" "$data/moving/$part"
    quietly steps/reverberate.py --rirs "$data/rooms/loudspeaker" "$spoken" "$data/loudspeaker/$part"
    hear "${place[@]}" "$data/loudspeaker/$part" "$data/replayed/$part"
    for snr in "${snrs[@]}"; do
      hear "${place[@]}" ${noise[@]+"${noise[@]}"} --snr "$snr" "$spoken" "$data/${snr}dB/$part"
    done
  done
fi

# best_rate MODEL: as in the paper, the learning rate that does best on replayed speech, here the development set.
best_rate() {
  local rate trial
  for rate in "${rates[@]}"; do
    trial=rates/$1/$rate
    quietly steps/adapt.py "${bias[@]}" --learning-rate "$rate" "$lang" "$exp/$1" "$exp/$trial" || return
    tune "$trial" "$exp/$trial" "$exp/$1/graph" "$data/replayed/dev" || return
    awk -v rate="$rate" 'NR == 1 { print $2, rate }' "$tuning/$trial/wer"
  done | LC_ALL=C sort -n | awk 'NR == 1 { print $2 }'
}

if at_stage 2 "five-state word models, and the learning rate for each"; then
  for n in "${normalisations[@]}"; do
    train --num-gaussians 1 --delta-order 0 --normalisation "$n" "$data/words_train" "$lang" "$exp/$n"
    rate=$(best_rate "$n")
    step steps/adapt.py "${bias[@]}" --learning-rate "$rate" "$lang" "$exp/$n" "$exp/$n-bias"
  done
  step steps/adapt.py "${bias[@]}" --block true "$lang" "$exp/none" "$exp/none-block"
fi

for n in "${normalisations[@]}"; do
  at_stage 2 "normalisation $n, with and without the online bias" || break
  for model in "$n" "$n-bias"; do
    score "talker/$model/anechoic" "$exp/$model" "$exp/$n/graph" "$data/words_test"
    for way in "${ways[@]}"; do score "talker/$model/$way" "$exp/$model" "$exp/$n/graph" "$data/$way/test"; done
    for snr in "${snrs[@]}"; do score "noise/$model/${snr}dB" "$exp/$model" "$exp/$n/graph" "$data/${snr}dB/test"; done
  done
done

if at_stage 3 "the block form; and delayed, from ten words on the far side of the circle"; then
  for way in "${ways[@]}"; do
    score "talker/none-block/$way" "$exp/none-block" "$exp/none/graph" "$data/$way/test"
    try_method "talker/delayed/$way" "$exp/none" "$lang" "$data/${way/moving/standing}/adapt" "$data/$way/test"
  done
  for snr in "${snrs[@]}"; do try_method "noise/delayed/${snr}dB" "$exp/none" "$lang" "$data/${snr}dB/"{adapt,test}; done
fi

if at_stage 4 "report"; then
  [[ $corpus == fsdd ]] && about=$FSDD_CREDIT || about=TIDIGITS
  report "Stand-in for the paper's Greek words: isolated digits from $about. An image-method room, and $about_noise."
fi
