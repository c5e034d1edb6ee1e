"""The README's Python example, as printed. tests/recipes/test_install.py runs its commands."""

import re
from pathlib import Path

import numpy as np
import soundfile

from roomadapt.kaldi.tables import read_table

README = (Path(__file__).parents[2] / "README.md").read_text()


def test_the_python_example(toy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("model").symlink_to(toy.model)
    calibration = [soundfile.read(path)[0] for path in read_table(toy.room_adapt / "wav.scp").values()]
    soundfile.write("ten_words.wav", np.concatenate(calibration[:4]), 8000)
    key, path = next(iter(read_table(toy.room_test / "wav.scp").items()))
    Path("question.wav").symlink_to(path)
    exec(re.search(r"```python\n(.*?)```", README, re.S)[1])
    assert capsys.readouterr().out.strip() == read_table(toy.room_test / "text")[key]
