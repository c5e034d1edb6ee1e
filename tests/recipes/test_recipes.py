"""Every recipe from end to end, at a miniature size."""

import re
import subprocess
from pathlib import Path

import pytest

EGS = Path(__file__).parents[2] / "egs"


def run_recipe(name, work, *options):
    words = [EGS / name / "run.sh", "--mini", "true", "--work-dir", work, *options]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def rows_of(table, printed):
    """The first figure of each row."""
    lines = printed.split(f"\n{table}")[1].split("\n\n")[0].splitlines()[2:]
    return {match[1]: float(match[2]) for match in (re.match(r"(.+?)  +(-?[\d.]+)", line) for line in lines)}


@pytest.fixture
def fsdd(shared, tmp_path):
    (folder := tmp_path / "fsdd").mkdir()
    for speaker in ("jackson", "theo"):
        for path in (shared / "data/fsdd/recordings").glob(f"?_{speaker}_?.wav"):
            (folder / path.name).symlink_to(path)
    return folder


def test_tidigits_reverb_and_its_second_run(tmp_path):
    options = "--rooms", "jr1", "--papers", "true"
    printed = run_recipe("tidigits_reverb", tmp_path / "a b", *options).stdout
    assert printed.index("SYNTHETIC") < printed.index("word error rate")
    main = rows_of("Adaptation against", printed)
    assert list(main)[:6] == ["unadapted", "CMS", "separation", "first-order", "delayed", "matched training"]
    assert main["delayed"] < main["unadapted"]
    assert (len(rows_of("Khairat", printed)), len(rows_of("Sehr", printed))) == (5, 17)
    assert "running" not in run_recipe("tidigits_reverb", tmp_path / "a b", *options).stderr
    other_room = run_recipe("tidigits_reverb", tmp_path / "a b", "--rooms", "mmr", "--stop-stage", "1").stderr
    assert other_room.count("running") == 6


def test_atr_reverb(fsdd, shared, tmp_path):
    printed = run_recipe(
        "atr_reverb", tmp_path, "--corpus", "fsdd", "--corpus-dir", fsdd, "--rirs-dir", shared / "data/air"
    ).stdout
    table, mismatch = rows_of("Takiguchi", printed), rows_of("Adaptation against inverse", printed)
    assert "Stand-in for ATR" in printed and len(table) == 7 and table["matched training"] >= 70
    assert list(mismatch) == ["inverse-filter", "first-order", "delayed"]


def test_aurora_eigenrooms(fsdd, tmp_path):
    printed = run_recipe("aurora_eigenrooms", tmp_path, "--corpus", "fsdd", "--corpus-dir", fsdd).stdout
    assert (
        list(rows_of("Couvreur's table 2", printed))
        == list(rows_of("Couvreur's table 3", printed))
        == ["unadapted", "2k"]
    )
    assert list(rows_of("The gain", printed)) == ["unadapted", "lin-block", "lin-fir", "K=2"]
    assert (tmp_path / "exp/fsdd/report/report_plots/scree.png").exists()


def test_moving_speaker(fsdd, shared, tmp_path):
    printed = run_recipe("moving_speaker", tmp_path, "--corpus-dir", fsdd, "--noise-dir", shared / "data/noise").stdout
    table = rows_of("Nokas' tables", printed)
    assert list(table) == list(rows_of("Nokas' figures", printed)) == ["MFCC", "MFCC, online bias", "MFCC, delayed"]
    assert table["MFCC"] >= 80


def test_an4_reverb(shared, tmp_path):
    source, corpus = shared / "data/an4", tmp_path / "an4"
    corpus.mkdir()
    for name in ("wav", "etc/an4.dic"):
        (corpus / Path(name).name).symlink_to(source / name)
    for split, stride in (("train", 7), ("test", 13)):
        lines = (source / f"etc/an4_{split}.transcription").read_text().splitlines()
        (corpus / f"an4_{split}.transcription").write_text("\n".join(lines[::stride]))
    printed = run_recipe("an4_reverb", tmp_path, "--corpus-dir", corpus, "--rirs-dir", shared / "data/air").stdout
    table = rows_of("Ten words", printed)
    assert len(table) == 12 and table["delayed, early-reflection model"] < table["CMS alone"]


def test_an_unknown_option_is_one_line():
    done = subprocess.run([EGS / "tidigits_reverb/run.sh", "--stages", "1"], capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "unknown option --stages" in done.stderr
