"""Plots of a table's own figures."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from roomadapt.report.figure import COLOURS, Plot, drawing, line_styles
from roomadapt.report.results import Table


def _abscissae(table: Table) -> tuple[str, dict[str, float]]:
    """Return the x label and each column's x: the number in its name if the layout labels that, or else its T60."""
    if label := table.layout.get("x_label"):
        numbers = {column: re.findall(r"-?\d+\.?\d*", column) for column in table.columns}
        return label, {column: float(found[-1]) for column, found in numbers.items() if found}
    return "measured T60, s", {
        column: table.room(column)["t60"] for column in table.columns if "t60" in table.room(column)
    }


def _curves(table: Table) -> Iterator[Plot]:
    label, places = _abscissae(table)
    if len(places) < 2 or np.ptp(list(places.values())) < 0.1:
        return
    plot = Plot(
        f"{table.name}_curves", f"{table.measure[0].upper()}{table.measure[1:-3]} against {label.split(',')[0]}."
    )
    with drawing(plot) as figure:
        axes = figure.subplots()
        for (name, legend), style in zip(table.rows.items(), line_styles(), strict=False):
            points = sorted(
                (places[column], table.shown(c.rate)) for column, c in table.row(name).items() if column in places
            )
            axes.plot(*np.reshape(points, (-1, 2)).T, label=legend, **style)
        axes.set(xlabel=label, ylabel=table.measure, ylim=(None if table.shows_accuracy else 0, None))
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    yield plot


def _point_styles() -> Iterator[dict[str, str]]:
    for marker, colour in itertools.cycle(itertools.product("os^D", COLOURS)):
        yield {"marker": marker, "color": colour}


def _against_cost(table: Table) -> Iterator[Plot]:
    points = []
    for name, label in table.rows.items():
        cells = table.row(name).values()
        if costs := [cell.cost for cell in cells if cell.cost]:
            points.append((100 - np.mean([cell.rate for cell in cells]), np.mean(costs), label))
    if len(points) < 2:
        return
    plot = Plot(f"{table.name}_cost", "Accuracy against the measured cost of decoding; up and to the left is better.")
    with drawing(plot, max(4.0, 0.28 * len(points))) as figure:
        axes = figure.subplots()
        for (accuracy, cost, label), style in zip(sorted(points, reverse=True), _point_styles(), strict=False):
            axes.plot(cost, accuracy, label=label, linestyle="", markersize=7, **style)
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), title="in order of accuracy")
        axes.set(xscale="log", xlabel="ms of CPU per second of audio", ylabel="word accuracy, %")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    yield plot


def plots_of(table: Table) -> Iterator[Plot]:
    yield from _curves(table)
    if table.layout.get("cost", not table.layout):
        yield from _against_cost(table)
