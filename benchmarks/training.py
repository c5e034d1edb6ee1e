#!/usr/bin/env python3
"""Measure the memory of training, and how it scales, and print them beside their limits.

    benchmarks/training.py DATA LANG WORK [TRAIN-GMM OPTIONS]

DATA is a data directory with features, of up to four hours. Ten times as much is the same
utterances under new keys. Every figure is of a whole process with one job, and times are of the CPU. The exit status
is 1 if a limit is missed.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost_of(step: str, *words: object) -> Cost:
    """This process imports nothing large, since a child's peak memory counts what it inherits."""
    process = subprocess.Popen([sys.executable, "-m", "roomadapt", step, "--nj", "1", *map(str, words)])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{step} failed")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def repeated(data: Path, times: int, out: Path) -> Path:
    shutil.copytree(data / "conf", out / "conf", dirs_exist_ok=True)
    for name in ("wav.scp", "feats.scp", "text", "utt2spk"):
        rows = [line.partition(" ") for line in (data / name).read_text().splitlines()]
        lines = sorted(f"{key}-{copy} {value}\n" for key, _, value in rows for copy in range(times))
        (out / name).write_text("".join(lines))
    return out


def within(what: str, value: float, limit: float) -> bool:
    print(f"{what:50} {value:8.2f}   at most {limit:g}{'' if value <= limit else '   MISSED'}", flush=True)
    return value <= limit


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    data, lang, work = map(Path, sys.argv[1:4])
    options = sys.argv[4:]
    whole = cost_of("train-gmm", *options, data, lang, work / "model")
    once, tenfold = (
        cost_of(
            "train-gmm",
            *options,
            "--num-iters",
            1,
            repeated(data, times, work / f"x{times}"),
            lang,
            work / f"model_x{times}",
        )
        for times in (1, 10)
    )
    for name, cost in (("training", whole), ("one pass a stage", once), ("that on ten times the speech", tenfold)):
        print(f"{name}: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB")
    results = [
        within("training, MB", whole.megabytes, 500),
        within("one pass over ten times the speech, time ratio", tenfold.seconds / once.seconds, 11),
        within("one pass over ten times the speech, memory ratio", tenfold.megabytes / once.megabytes, 1.2),
    ]
    sys.exit(not all(results))
