#!/usr/bin/env python3
"""Word errors and CPU time with 1, 2, 4 and 8 simulated microphones, and the cost of a live stream of four.

    benchmarks/microphones.py WORDS TEST LANG MODEL WORK

WORDS is a data directory of about ten dry words, and TEST one of dry test speech. MODEL has a graph. The room is
9 by 7 by 3 m with a T60 of 0.7 s. The speaker is 2.5 m from a circle of 20 cm, and each microphone has its own noise at
30 dB. The words are spoken at one position, and the test speech at three others.
"""

import json
import resource
import sys
import time
from pathlib import Path

from accuracy import run

from roomadapt import Recognizer
from roomadapt.base.command import use_one_thread_per_job
from roomadapt.kaldi.data_dir import DataDir

ROOM = "--size", "9,7,3", "--t60", 0.7, "--distance", 2.5, "--array-size", 0.2
LIVE_MINUTES, CHUNK_SECONDS = 15, 0.1


def stream(model: Path, data: DataDir) -> None:
    """Feed the utterances over and over, and compare the peak memory with that after their first round."""
    recordings = [data.audio(key).read_channels() for key in data.keys]
    rate, seconds, peaks = recordings[0].rate, 0.0, list[float]()
    live, size, start = Recognizer.load(model).stream(rate), round(CHUNK_SECONDS * rate), time.process_time()
    while seconds < 60 * LIVE_MINUTES:
        samples = recordings[len(peaks) % len(recordings)].samples
        for first in range(0, len(samples), size):
            live.feed(samples[first : first + size])
        seconds += len(samples) / rate
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    cost = (time.process_time() - start) / seconds
    print(
        f"live: {cost:.3f} of real time; {peaks[: len(recordings)][-1]:.0f} MB early, and {peaks[-1]:.0f} MB at the end"
    )


def main(words: Path, test: Path, lang: Path, model: Path, work: Path) -> None:
    use_one_thread_per_job()
    for count in (1, 2, 4, 8):
        home = work / str(count)
        run("simulate-room", *ROOM, "--num-microphones", count, home / "room")
        for dry, name, positions in ((words, "words", "first"), (test, "test", "rest")):
            run("reverberate", "--rirs", home / "room", "--positions", positions, "--snr", 30, dry, home / name)
            run("make-mfcc", home / name)
        run("adapt", home / "words", lang, model, home / "adapted")
        run("decode", "--nj", 1, "--model", home / "adapted", model / "graph", home / "test", home / "decode")
        record = json.loads((home / "decode/decode.json").read_text())
        errors, cost = (home / "decode/wer").read_text().split()[1], record["cpu_seconds"] / record["audio_seconds"]
        print(f"{count} microphones: {errors} % word errors, {1000 * cost:.1f} ms of CPU a second", flush=True)
    stream(work / "4/adapted", DataDir.read(work / "4/test"))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
