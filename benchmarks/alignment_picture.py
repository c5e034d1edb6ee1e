#!/usr/bin/env python3
"""Draw the phones of one utterance, aligned dry and in a room: the picture in docs/alignment.md.

    benchmarks/alignment_picture.py DRY.wav REVERBERANT.wav TEXT GMM OUT.png

GMM is a model of close speech, which is shown beside `english`. Each model is adapted on this one utterance alone.
"""

import difflib
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from roomadapt import Recognizer, Word
from roomadapt.audio.files import AudioSource
from roomadapt.kaldi.dictionary import is_silence
from roomadapt.report.figure import COLOURS, Plot, drawing

RANGE_DB, MARGIN_SECONDS = 55, 0.4


def spoken_phones(recognizer: Recognizer, recording: str, text: str, *, adapt: bool = False) -> list[Word]:
    return [phone for phone in recognizer.align(recording, text=text, adapt=adapt).phones if not is_silence(phone.text)]


def mean_shift(dry: list[Word], heard: list[Word]) -> float:
    """Return the mean distance in ms between the edges of the phones that both alignments have."""
    first, second = ([phone.text for phone in phones] for phones in (dry, heard))
    blocks = difflib.SequenceMatcher(None, first, second).get_matching_blocks()
    pairs = [(dry[a + i], heard[b + i]) for a, b, size in blocks for i in range(size)]
    shifts = [(y.start - x.start, y.start + y.duration - x.start - x.duration) for x, y in pairs]
    return 1000 * float(np.abs(shifts).mean())


def draw_spectrogram(axes: Any, recording: str, title: str) -> None:
    samples, rate = AudioSource(recording).read()
    hertz, times, power = signal.spectrogram(samples, rate, "hann", rate // 100, rate // 125, 512)
    level = 10 * np.log10(power / power.max() + 1e-12)
    axes.pcolormesh(times, hertz / 1000, level, cmap="Greys", vmin=-RANGE_DB, vmax=0)
    axes.set(title=title, ylabel="kHz", ylim=(0, 6))


def draw_tiers(axes: Any, tiers: dict[str, list[Word]]) -> None:
    """Draw a row of phones for each tier, with the first tier's boundaries as lines through all."""
    for row, (phones, colour) in enumerate(zip(tiers.values(), COLOURS, strict=False)):
        for name, start, duration in phones:
            axes.barh(row, duration, 0.8, start, color=colour, alpha=0.3, edgecolor="black")
            axes.text(start + duration / 2, row, name, ha="center", va="center", fontsize=7)
    edges = {edge for _, start, duration in next(iter(tiers.values())) for edge in (start, start + duration)}
    axes.vlines(sorted(edges), -0.5, len(tiers) - 0.5, COLOURS[0], linewidth=0.6, linestyle=":")
    axes.set_yticks(range(len(tiers)), tiers)
    axes.invert_yaxis()


def main(dry: str, reverberant: str, text: str, gmm: str, out: str) -> None:
    plot = Plot("alignment", "")
    with drawing(plot, 6.5) as figure:
        panels = figure.subplots(4, sharex=True)
        draw_spectrogram(panels[0], dry, "dry")
        draw_spectrogram(panels[1], reverberant, "in the room")
        for axes, model, title in zip(panels[2:], (gmm, "english"), ("a GMM of close speech", "english"), strict=True):
            recognizer = Recognizer.load(model)
            tiers = {"dry": (reference := spoken_phones(recognizer, dry, text))}
            for name, adapt in (("room, not adapted", False), ("room, adapted", True)):
                phones = spoken_phones(recognizer, reverberant, text, adapt=adapt)
                tiers[f"{name}: {mean_shift(reference, phones):.0f} ms"] = phones
            draw_tiers(axes, tiers)
            axes.set_title(title)
        for axes in panels:
            axes.grid(False)
        end = reference[-1].start + reference[-1].duration
        panels[-1].set(xlabel="time, s", xlim=(max(reference[0].start - 0.1, 0), end + MARGIN_SECONDS))
    Path(out).write_bytes(plot.png)


if __name__ == "__main__":
    if len(sys.argv) != 6:
        sys.exit(__doc__)
    main(*sys.argv[1:])
