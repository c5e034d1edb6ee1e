#!/usr/bin/env bash
# Make the tasks `digits` and `an4` that the other benchmarks read.
#
#     benchmarks/make_tasks.sh CORPORA TASKS
#
# CORPORA holds the folders fsdd, an4 and air; those that are missing are downloaded. TASKS/digits and TASKS/an4 each
# get lexicon.txt, the dry sets train, dev and test, and a folder for each room. In that folder, adapt10 (ten words),
# adapt (forty) and train are spoken at one position, and test at the others.
set -euo pipefail
(($# == 2)) || { sed -n '2,8s/^# \?//p' "$0" >&2 && exit 1; }
corpora=$1 tasks=$2

for name in fsdd an4 air; do [[ -d $corpora/$name ]] || roomadapt download $name "$corpora/$name"; done
roomadapt prepare-fsdd "$corpora/fsdd" "$tasks/digits"
roomadapt prepare-an4 --dev-share 0.13 "$corpora/an4" "$tasks/an4"
for room in office lecture; do roomadapt prepare-rirs --room $room "$corpora/air" "$tasks/rooms/$room"; done
roomadapt simulate-room --size 9,7,3.2 --t60 0.85 --distance 4 "$tasks/rooms/seminar"

# in_room ROOM CALIBRATION_POSITION TEST_POSITIONS, for the task in $task
in_room() {
  local part rirs=(--rirs "$tasks/rooms/$1" --channel 0)
  for part in adapt10 adapt train; do roomadapt reverberate "${rirs[@]}" --positions "$2" "$task/$part" "$task/$1/$part"; done
  roomadapt reverberate "${rirs[@]}" --positions "$3" "$task/test" "$task/$1/test"
}

for task in "$tasks/digits" "$tasks/an4"; do
  roomadapt subset-data-dir --num-words 10 "$task/dev" "$task/adapt10"
  roomadapt subset-data-dir --num-words 40 "$task/dev" "$task/adapt"
  in_room office 0_2 0_3
  in_room lecture 0_4 0_3,0_5,0_6
  in_room seminar first rest
done
