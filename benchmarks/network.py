#!/usr/bin/env python3
"""Measure the cost of training a network and of decoding with it, and print each beside its limit.

    benchmarks/network.py training DATA LANG GMM WORK MINUTES
    benchmarks/network.py memory DATA LANG GMM WORK
    benchmarks/network.py decoding GRAPH DATA MODEL GMM WORK

`training` runs train-nnet with its defaults; MINUTES is 20 for AN4 and 100 for four hours of LibriSpeech. `memory`
trains one network briefly on DATA, and on the same utterances under ten keys each. `decoding` compares MODEL with the
GMM that it was made from, both adapted to the room of DATA. Every figure is of a whole process with one job, and times
are of the CPU. The exit status is 1 if a limit is missed.
"""

import sys
from pathlib import Path

from training import cost_of, repeated, within


def training(data: Path, lang: Path, gmm: Path, work: Path, minutes: Path) -> list[bool]:
    cost = cost_of("train-nnet", data, lang, gmm, work / "nnet")
    return [within("training, minutes", cost.seconds / 60, float(minutes.name)), within("MB", cost.megabytes, 1500)]


def memory(data: Path, lang: Path, gmm: Path, work: Path) -> list[bool]:
    once, tenfold = (
        cost_of(
            "train-nnet",
            "--width",
            256,
            "--epochs",
            1 / times,
            repeated(data, times, work / f"x{times}"),
            lang,
            gmm,
            work / f"nnet_x{times}",
        )
        for times in (1, 10)
    )
    print(f"{once.megabytes:.0f} MB, and {tenfold.megabytes:.0f} MB for ten times the speech")
    return [within("ten times the speech, memory ratio", tenfold.megabytes / once.megabytes, 1.2)]


def decoding(graph: Path, data: Path, model: Path, gmm: Path, work: Path) -> list[bool]:
    # The first run of each may compile.
    both, alone = (
        min(cost_of("decode", "--model", each, graph, data, work / "decode") for _ in range(2)) for each in (model, gmm)
    )
    print(f"with the network {both.seconds:.1f} s and {both.megabytes:.0f} MB; without, {alone.seconds:.1f} s")
    return [within("decoding, time ratio", both.seconds / alone.seconds, 0.5)]


if __name__ == "__main__":
    measures = {("training", 5): training, ("memory", 4): memory, ("decoding", 5): decoding}
    name, *paths = sys.argv[1:] or [""]
    if not (measure := measures.get((name, len(paths)))):
        sys.exit(__doc__)
    sys.exit(not all(measure(*map(Path, paths))))  # type: ignore[operator]
