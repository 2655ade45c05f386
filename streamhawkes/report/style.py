"""The common look of all plots.

Figures are made with matplotlib's object API, so no backend is chosen and no setting of the
caller's is changed. Pass any text that came from a user through `literal`.
"""

import io
import os
import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from PIL import Image

from streamhawkes.errors import ParameterError
from streamhawkes.feeds.output.atomic import write_atomically

INK, MUTED, GRID, BAND = "#1f2933", "#7b8794", "#e8ebef", "#dbe7f3"
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#1f6fb2",
    "#e08a00",
    "#12876f",
    "#cc3340",
    "#8a5fb0",
    "#56b4e9",
)
DPI = 144


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return render(self)


def new_figure(
    rows: int = 1, columns: int = 1, *, width: float = 9.0, height: float = 3.0, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its styled axes, row by row. `height` is that of one row, in inches."""
    figure = NotebookFigure(figsize=(width, height * rows), dpi=DPI, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **layout).flat)
    for axes in panels:
        style_axes(axes)
    return figure, panels


def style_axes(axes: Axes) -> None:
    axes.set_prop_cycle(color=COLOURS)
    axes.set_axisbelow(True)
    axes.grid(color=GRID, linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(8)


def literal(text: str, limit: int = 60) -> str:
    """`text` as matplotlib must be given it to draw it as it is, cut to `limit` characters.

    Dollar signs would start mathtext. It suits titles, tick labels and legends alike.
    """
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    # A legend leaves out a label that starts with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Set the title and the axis labels, all as `literal` text."""
    axes.set_title(literal(title, 100), loc="left", fontsize=10, fontweight="bold", color=INK)
    axes.set_xlabel(literal(x), fontsize=9, color=INK)
    axes.set_ylabel(literal(y), fontsize=9, color=INK)


def legend(axes: Axes, **placement: Any) -> None:
    """A quiet legend; by default in one row above the axes, opposite the title."""
    entries = len(axes.get_legend_handles_labels()[1])
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": entries, "borderaxespad": 0}
    if entries:
        axes.legend(frameon=False, fontsize=8, labelcolor=INK, **(placement or above))


def render(figure: Figure, kind: str = "png", *, few_colours: bool = False) -> bytes:
    """The figure as the content of a file. With `few_colours`, a PNG is a quarter of the size."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A symbol in a script that the font lacks is drawn as boxes, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(content, format=kind, dpi=DPI, facecolor="white")
    if few_colours:
        picture, content = Image.open(content).convert("RGB"), io.BytesIO()
        picture.quantize(96, Image.Quantize.MAXCOVERAGE).save(content, "png")
    return content.getvalue()


def plot_format(path: str | os.PathLike[str]) -> str:
    """The kind of picture that `path` asks for. Call it before long work, to fail early."""
    kind = Path(path).suffix.lower().removeprefix(".") or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":  # needs TeX
        raise ParameterError(f"cannot draw {path}: use a name that ends in .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure atomically, in the format that the name's ending gives."""
    write_atomically(path, render(figure, plot_format(path)))
