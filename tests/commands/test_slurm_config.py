"""One conf/slurm.conf for our launcher and for Kaldi's. An sbatch of the test's own records what it is asked."""

import os
import re
from pathlib import Path

import pytest

SHIPPED = Path(__file__).parents[2] / "conf/slurm.conf"
SBATCH = """#!/bin/bash
printf '%s\\n' "${@:1:$#-1}" >"$(dirname "$0")/asked"
SLURM_ARRAY_TASK_ID=1 bash "${!#}"
echo 7
"""


@pytest.fixture
def submit(roomadapt, tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text(SBATCH)
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def asked(config, *options):
        (tmp_path / "slurm.conf").write_text(config)
        roomadapt("slurm", "--config", tmp_path / "slurm.conf", *options, "JOB=1:1", tmp_path / "JOB.log", "true")
        words = (tmp_path / "asked").read_text().splitlines()
        return " ".join(word for word in words if not word.startswith(("--parsable", "--job-name", "--output")))

    return asked


@pytest.mark.parametrize("uncommented", [False, True])
def test_every_shipped_line_is_one_that_slurm_pl_parses(uncommented):
    text = SHIPPED.read_text().replace("# default", "default" if uncommented else "#")
    lines = list(filter(None, (re.sub(r"\s*#.*", "", line) for line in text.splitlines())))
    assert [line for line in lines if not re.match(r"command .+|option [^=]+=\S+|default \S+=\S+", line)] == []
    assert lines[0].startswith("command sbatch")


def test_the_shipped_file(submit):
    start = "--export=ALL --ntasks-per-node=1 --array=1-1"
    assert submit(SHIPPED.read_text(), "--gpu", 0, "--mem", 0) == f"{start} --cpus-per-task 1"
    with_defaults = SHIPPED.read_text().replace("# default", "default")
    expected = f"{start}%50 --mem 4G --time 1:00:00 --cpus-per-task 1 --gres=gpu:2"
    assert submit(with_defaults, "--gpu", 2, "--mem", "4G") == expected


def test_a_sites_own_file(submit, monkeypatch):
    monkeypatch.setenv("PROJECT", "speech")
    config = "command sbatch -A $PROJECT\ndefault gpu=0\noption gpu=0 -p shared  # no card\noption gpu=* -p gpu\n"
    assert submit(config, "--time", 5) == "-A speech --array=1-1 --time=5 --cpus-per-task=1 -p shared"


def test_the_released_syntax(submit):
    config = '# Options of `roomadapt slurm`.\n--num-threads=2\n--sbatch-options="--account=speech"\n# --mem=2G\n'
    assert submit(config) == "--array=1-1 --cpus-per-task=2 --account=speech"


def test_faults_are_named(roomadapt, tmp_path):
    words = ("slurm", "--config", config := tmp_path / "slurm.conf")
    config.write_text("command sbatch\n--mem=2G\n")
    assert "slurm.conf:2" in roomadapt.fails(*words, tmp_path / "log", "true")
    config.write_text("command sbatch\noption gpu=0\n")
    assert "no line for gpu=1" in roomadapt.fails(*words, "--gpu", 1, tmp_path / "log", "true")
