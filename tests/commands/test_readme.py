"""The README's lines, as printed."""

import re
import shlex
from pathlib import Path

import numpy as np
import soundfile

from roomadapt.kaldi.tables import read_table
from roomadapt.rooms.collections import find_responses
from roomadapt.rooms.convolution import reverberate
from roomadapt.rooms.response import ResponseChoice
from support.toy import error_rate

README = (Path(__file__).parents[2] / "README.md").read_text()
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


def test_from_folders_to_a_transcript_in_a_room(roomadapt, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    room = find_responses(shared / "data/air", ResponseChoice(room="lecture"))[2].impulse().at_rate(8000)

    def record(name, speaker, take, digits, is_wet=False):
        words = [soundfile.read(shared / f"data/fsdd/recordings/{digit}_{speaker}_{take}.wav")[0] for digit in digits]
        samples = np.pad(np.concatenate([np.pad(0.05 * word / word.std(), (0, 800)) for word in words]), 2500)
        samples = reverberate(samples, room.samples, room.delay) if is_wet else samples
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(f"{name}.wav", samples + 3e-4 * rng.standard_normal(len(samples)), 8000)
        Path(f"{name}.txt").write_text(" ".join(DIGITS[digit] for digit in digits).capitalize() + ".\n")

    for speaker in ("jackson", "theo", "nicolas"):
        for take in range(12):
            for part, digits in enumerate(np.split(rng.permutation(10), [3, 6])):
                record(f"recordings/{speaker}/{take}_{part}", speaker, take, digits)
    record("ten_words/room", "theo", 20, range(10), is_wet=True)
    for take in range(21, 27):
        record(f"check/{take}", "jackson", take, rng.permutation(10), is_wet=True)
    record("question", "jackson", 30, [4, 9, 1, 7], is_wet=True)

    lines = "".join(re.findall(r"```sh\n(.*?)```", README, re.S)).splitlines()
    printed = {line.split()[1]: roomadapt(*shlex.split(line)[1:]).out for line in lines}
    assert printed["transcribe"] == "question.wav four nine one seven\n"
    assert error_rate("room/check") < min(10, error_rate("model/check"))
    assert len(list(Path("aligned/textgrids").iterdir())) == 6


def test_the_python_example(toy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("model").symlink_to(toy.model)
    calibration = [soundfile.read(path)[0] for path in read_table(toy.room_adapt / "wav.scp").values()]
    soundfile.write("ten_words.wav", np.concatenate(calibration[:4]), 8000)
    key, path = next(iter(read_table(toy.room_test / "wav.scp").items()))
    Path("question.wav").symlink_to(path)
    exec(re.search(r"```python\n(.*?)```", README, re.S)[1])
    assert capsys.readouterr().out.strip() == read_table(toy.room_test / "text")[key]
