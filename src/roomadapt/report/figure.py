"""One look for all plots."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")  # Okabe and Ito
_STYLE = {
    "text.parse_math": False,  # names come from users' files
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "font.size": 10,
    "axes.titlesize": 10,
}


@dataclass
class Plot:
    name: str
    caption: str
    png: bytes = b""


def line_styles() -> Iterator[dict[str, str]]:
    """Yield line styles, whose markers differ as well as their colours. The dash changes when the colours run out."""
    for dash, (colour, marker) in itertools.cycle(
        itertools.product(("-", "--", ":"), zip(COLOURS, "os^Dv<>", strict=True))
    ):
        yield {"color": colour, "marker": marker, "linestyle": dash}


@contextlib.contextmanager
def drawing(plot: Plot, height: float = 4.0) -> Iterator[Any]:
    """Yield a matplotlib figure, and put its picture in `plot`."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure, picture = Figure((9, height), dpi=110, layout="constrained"), io.BytesIO()
        yield figure
        figure.savefig(picture, format="png", metadata={"Software": None})
    plot.png = picture.getvalue()
