"""The README and the manual. The tests in tests/recipes run the commands that open the five task pages."""

import re
from pathlib import Path

import numpy as np
import soundfile

from roomadapt.kaldi.tables import read_table
from support.manual import ROOT, TASK_PAGES, opening_commands, shell_lines

README = (ROOT / "README.md").read_text()


def test_the_readmes_commands_are_tested_with_the_task_pages():
    tested = {line for page in TASK_PAGES for line in opening_commands(page)}
    assert len(shell_lines(README)) > 5 and set(shell_lines(README)) <= tested


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_python_example(toy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("model").symlink_to(toy.model)
    calibration = [soundfile.read(path)[0] for path in read_table(toy.room_adapt / "wav.scp").values()]
    soundfile.write("ten_words.wav", np.concatenate(calibration[:4]), 8000)
    key, path = next(iter(read_table(toy.room_test / "wav.scp").items()))
    Path("question.wav").symlink_to(path)
    exec(re.search(r"```python\n(.*?)```", README, re.S)[1])
    assert capsys.readouterr().out.strip() == read_table(toy.room_test / "text")[key]
