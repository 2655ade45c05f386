"""Results as the tables that a notebook shows."""

from collections.abc import Iterable
from html import escape


def html_table(
    titles: Iterable[str], heads: Iterable[str], rows: Iterable[Iterable[str]], notes: Iterable[str]
) -> str:
    """A table between lines of prose. All of it is text, and is escaped."""
    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    lines = ("".join(f"<td>{escape(text)}</td>" for text in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return html_lines(titles) + table + html_lines(notes)


def html_lines(lines: Iterable[str]) -> str:
    """A paragraph with a break after each line, or nothing."""
    text = "<br>".join(map(escape, lines))
    return text and f"<p>{text}</p>"
