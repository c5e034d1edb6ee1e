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
    monkeypatch.chdir(tmp_path)
    Path("conf").mkdir()

    def asked(config, *options, by_default=False):
        Path("conf/slurm.conf" if by_default else "site.conf").write_text(config)
        roomadapt("slurm", *(() if by_default else ("--config", "site.conf")), *options, "JOB=1:1", "JOB.log", "true")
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


def test_the_sites_file_is_read_unless_another_is_named(submit):
    config = "command sbatch -A speech\ndefault mem=2G\noption mem=* --mem-per-cpu $0\n"
    assert submit(config, by_default=True) == "-A speech --array=1-1 --mem-per-cpu 2G --cpus-per-task=1"
    assert submit(config, "--mem", "8G", by_default=True).count("--mem-per-cpu 8G") == 1
    assert submit("command sbatch -A other\n") == "-A other --array=1-1 --cpus-per-task=1"


def test_a_sites_cores_stand_unless_others_are_asked_for(submit):
    config = "command sbatch --cpus-per-task=4\noption num_threads=* --cpus-per-task $0\noption gpu=* -c8\n"
    assert submit(config) == "--cpus-per-task=4 --array=1-1"
    assert submit(config, "--gpu", 1) == "--array=1-1 -c8"
    assert submit(config, "--num-threads", 2) == "--array=1-1 --cpus-per-task 2"


def test_one_partition_is_passed(submit):
    config = "command sbatch -c 2 -p all\ndefault gpu=0\noption gpu=0 -p cpu\noption gpu=* -p gpu --gres=gpu:$0\n"
    assert submit(config) == "-c 2 --array=1-1 -p cpu"
    assert submit(config, "--partition", "long") == "-c 2 --array=1-1 --partition=long"
    assert submit(config, "--partition", "long", "--gpu", 1) == "-c 2 --array=1-1 --partition=long --gres=gpu:1"
    assert submit(config + "default partition=short\n", "--gpu", 1) == "-c 2 --array=1-1 -p gpu --gres=gpu:1"


def test_the_released_syntax(submit):
    config = '# Options of `roomadapt slurm`.\n--num-threads=2\n--sbatch-options="--account=speech"\n# --mem=2G\n'
    assert submit(config) == "--array=1-1 --cpus-per-task=2 --account=speech"


def test_faults_are_named(roomadapt, tmp_path):
    words = ("slurm", "--config", config := tmp_path / "slurm.conf")
    config.write_text("command sbatch\n--mem=2G\n")
    assert "slurm.conf:2" in roomadapt.fails(*words, tmp_path / "log", "true")
    config.write_text("command sbatch\noption gpu=0\n")
    assert "no line for gpu=1" in roomadapt.fails(*words, "--gpu", 1, tmp_path / "log", "true")
