"""The result laid out for a terminal. The verdict comes last, where the eye rests."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len
from rich.text import Text

from streamhawkes.engine.backtest import wording
from streamhawkes.engine.backtest.findings import Findings
from streamhawkes.engine.backtest.tables import Cell, Table, make_tables

_COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow"}


def lay_out(result: Findings, width: int) -> Text:
    """Prose is wrapped to `width`. A table may be wider: no number is ever cut."""

    def prose(text: str, style: str = "", bullet: str = "") -> Text:
        wrapper = textwrap.TextWrapper(
            max(width, 40), bullet, " " * len(bullet), break_on_hyphens=False
        )
        return Text(wrapper.fill(text), style)

    lines = []
    for table in make_tables(result.scores):
        lines += [Text(table.title, "bold"), *_rows(table, width), prose(table.note, "dim"), Text()]
    word, sentence = wording.headline(result)
    lines.append(prose(f"{word}. {sentence}"))
    lines[-1].stylize(f"bold {_COLOURS[result.verdict]}", 0, len(word) + 1)
    lines += [prose(line, "red", "- ") for line in wording.faults(result.failures)]
    lines += [
        prose(line, "", "- ") for line in wording.overview(result) + wording.omissions(result)
    ]
    if result.warnings:
        lines.append(prose("Also found, by checks that do not decide the verdict:"))
        lines += [prose(line, "", "- ") for line in wording.faults(result.warnings)]
    return Text("\n").join(lines)


def _rows(table: Table, width: int) -> Iterator[Text]:
    rows = [[Cell(header) for header in table.headers], *table.rows]
    sizes = [max(cell_len(cell.text) for cell in column) for column in zip(*rows, strict=True)]
    gap = 2 if sum(sizes) + 2 * (len(sizes) - 1) <= width else 1
    for symbol, *cells in rows:
        line = Text(symbol.text + " " * (sizes[0] - cell_len(symbol.text)))
        for size, (text, tone) in zip(sizes[1:], cells, strict=True):
            line.append(text.rjust(size + gap), tone)
        yield line
