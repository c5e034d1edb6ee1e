#!/usr/bin/env python3
"""Draw what `delayed` predicts for one recording: the picture in docs/delayed.md.

    benchmarks/prediction.py ADAPTED DRY.wav REVERBERANT.wav OUT.png

ADAPTED is a model with mean normalisation, adapted by `delayed` to the room of the second recording.
"""

import sys
from pathlib import Path

import numpy as np

from roomadapt.audio.files import AudioSource
from roomadapt.directories.model_dir import load_system
from roomadapt.methods.delayed import Room
from roomadapt.methods.delayed.bands import domain_of
from roomadapt.report.figure import COLOURS, Plot, drawing

BAND = 3
RANGE_DB = 50


def main(adapted: str, dry: str, reverberant: str, out: str) -> None:
    system = load_system(adapted)
    room = next(step for step in system.adaptations if isinstance(step, Room))
    mfcc, mel = system.settings.known_mfcc("the picture"), domain_of(system.settings)
    clean, heard = (mfcc.compute(AudioSource(path).read()) for path in (dry, reverberant))
    mean = heard.mean(0)
    powers = {
        "dry": mel.power(clean),
        "heard in the room": mel.power(heard),
        "reflection predicted from what was heard before": room.reflection(mel, heard - mean) * mel.power(mean),
    }
    levels = {name: 10 * np.log10(power / mel.power(heard).max()) for name, power in powers.items()}
    times = np.arange(len(heard)) * system.settings.frame_seconds

    plot = Plot("prediction", "")
    with drawing(plot, 6.5) as figure:
        *panels, lines = figure.subplots(4, sharex=True, height_ratios=[1, 1, 1, 1.7])
        for axes, (name, level), colour in zip(panels, levels.items(), COLOURS, strict=False):
            extent = 0, times[-1], 0.5, mel.num_bands + 0.5
            image = axes.imshow(level.T, "magma", origin="lower", aspect="auto", extent=extent, vmin=-RANGE_DB, vmax=0)
            axes.set(title=name, ylabel="band")
            axes.grid(False)
            lines.plot(times, level[:, BAND], color=colour, label=name.split(" from")[0])
        figure.colorbar(image, ax=panels, label="dB", aspect=40)
        lines.set(title=f"band {BAND + 1}", xlabel="time, s", ylabel="dB")
        lines.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.3))
    Path(out).write_bytes(plot.png)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
