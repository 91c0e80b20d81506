"""A Figure as the bytes of an SVG, PDF or PNG file."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib as mpl
import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from hpcdsge.errors import InputError
from hpcdsge.report.items import Figure

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # names are text, whatever dollar signs they hold
    "text.usetex": False,
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.92",
    "grid.linewidth": 0.6,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "hpcdsge",
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_MAX_NAME_LENGTH = 44


def render(figure: Figure, file_format: str) -> bytes:
    """Draw a figure.

    Parameters
    ----------
    figure : Figure
        The panels, which are laid out up to three in a row, above one legend.
    file_format : {"svg", "pdf", "png"}
        The kind of file.

    Returns
    -------
    bytes
        The file's content. It holds no date, so that the same figure gives the same bytes.
    """
    with mpl.rc_context(_SETTINGS | {"text.parse_math": figure.has_math}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        buffer = io.BytesIO()
        metadata = {"Title": figure.name, **_UNDATED.get(file_format, {})}
        canvas = _draw(figure, matplotlib.figure.Figure())
        with _reading_math(figure):
            canvas.savefig(buffer, format=file_format, dpi=200, metadata=metadata)
    return buffer.getvalue()


@contextmanager
def _reading_math(figure: Figure) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if not figure.has_math:
            raise
        raise InputError(
            f"{figure.name} has a label whose TeX cannot be drawn: {' '.join(str(error).split())}"
        ) from None


def shown(figure: Figure) -> matplotlib.figure.Figure:
    """Draw a figure where pyplot and a notebook will find it."""
    from matplotlib import pyplot

    with mpl.rc_context(_SETTINGS):
        return _draw(figure, pyplot.figure())


def _draw(figure: Figure, canvas: matplotlib.figure.Figure) -> matplotlib.figure.Figure:
    """Sizes are in inches. Margins are fixed, because Matplotlib's own layout doubles the time."""
    count = len(figure.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    width, height = {1: (6.4, 3.6), 2: (4.2, 2.8), 3: (3.0, 2.3)}[columns]
    left = 0.85 if any(panel.y_label for panel in figure.panels) else 0.65
    below = 0.55 if any(panel.x_label for panel in figure.panels) else 0.35
    methods: dict[str, Line2D] = {}
    for number, panel in enumerate(figure.panels):
        row, column = divmod(number, columns)
        place = (
            column * width + left,
            -(row + 1) * height + below,
            width - left - (0.75 if panel.has_scale else 0.15),
            height - below - 0.3,
        )
        axes = canvas.add_axes((0, 0, 1, 1))
        axes.set_axes_locator(partial(_locate, place))
        axes.locator_params(nbins=8 if columns == 1 else 5, min_n_ticks=3, steps=[1, 2, 5, 10])
        panel.draw(axes)
        axes.set(title=_short(panel.title), xlabel=_short(panel.x_label), ylabel=_short(panel.y_label))
        methods |= {label: line for line in axes.lines if (label := line.get_gid())}
    legend_rows = 0
    if methods:
        labels = [_short(label) for label in methods]
        legend_rows = -(-len(labels) // max(int(width * columns / (0.65 + 0.07 * max(map(len, labels)))), 1))
        across = -(-len(labels) // legend_rows)
        canvas.legend(methods.values(), labels, loc="lower center", ncols=across, handlelength=2.8)
    if images := [image for axes in canvas.axes for image in axes.images]:
        legend_rows, scale = 2, canvas.add_axes((0, 0, 1, 1))  # maps share one scale
        scale.set_axes_locator(partial(_locate, (width * columns / 2 - 1.2, -rows * height - 0.2, 3, 0.1)))
        canvas.colorbar(images[0], scale, orientation="horizontal")
    for line in (line for axes in canvas.axes for line in axes.lines):
        line.set_gid(None)  # it would become an identifier in the SVG
    total = height * rows + 0.2 * (legend_rows + bool(figure.note)) + 0.1
    if figure.note:
        canvas.text(
            0.99, 1 - (height * rows + 0.05) / total, figure.note, ha="right", va="top", color="#B00020"
        )
    canvas.set_size_inches(width * columns, total)
    return canvas


def _locate(place: tuple[float, float, float, float], axes: Axes, renderer: object) -> Bbox:
    """Place axes that are given in inches from the top left, since the figure's height is set last."""
    x, y, width, height = place
    across, down = (size / axes.figure.dpi for size in axes.figure.bbox.size)
    return Bbox.from_bounds(x / across, 1 + y / down, width / across, height / down)


def _short(text: str) -> str:
    """The middle is cut, since the names of a sweep differ at their ends."""
    half = _MAX_NAME_LENGTH // 2
    return (
        text if len(text) <= _MAX_NAME_LENGTH or text.count("$") > 1 else f"{text[: half - 1]}…{text[-half:]}"
    )
