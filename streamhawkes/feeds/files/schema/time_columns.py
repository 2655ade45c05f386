"""Choose the column, or columns, that hold the time."""

import numpy as np
import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import time_numbers as numeric
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.reading import ReadOptions


def choose_time_columns(head: pl.DataFrame, options: ReadOptions, priced: bool) -> list[str]:
    """One column; or a date and a time of day; or year, month and day; or none, if asked."""
    names = head.columns
    if options.time_column == "none" and "none" not in names:
        return []
    if options.time_column:
        columns = vocab.find_columns(names, options.time_column, "--time-column")
        if len(columns) > 3:
            raise InputError("--time-column takes one column, DATE,TIME or YEAR,MONTH,DAY")
        return columns
    by_key = {vocab.key(name): name for name in reversed(names)}
    named = sorted(filter(_may_be_time, names), key=_rank)
    others = [name for name in names[:40] if name not in named]
    shapes = {name: _time_shape(head[name], name) for name in named}
    shapes |= {n: s for n in others if (s := vocab.column_shape(head[n])) in vocab.TIME_SHAPES}
    if not shapes:
        shapes = dict.fromkeys(_unnamed_epochs(head), "stamp")
    if not {"date", "stamp"}.isdisjoint(shapes.values()):  # these are tickers, beside a date
        tickers = ("T", "TS", "DAY", "SEC") if head.width > 20 else ("T", "TS", "DAY")
        shapes = {n: s for n, s in shapes.items() if n not in tickers or s != "number"}

    def having(*wanted: str) -> list[str]:
        return [name for name, shape in shapes.items() if shape in wanted]

    stamps, dates, clocks, numbers = map(having, ("stamp", "date", "clock", "number"))
    bare = numbers and not priced and vocab.key(numbers[0]) in ("time", "t", "times")
    if bare and not (dates and numeric.compact_clock_width(head[numbers[0]])):
        return _with_period(head, by_key, numbers[0])
    if stamps and clocks and _is_midnight(head[stamps[0]]):
        return [stamps[0], clocks[0]]
    if stamps and (stamps[0] in named or not having("date") or dates[0] not in named):
        _refuse_rivals(head, stamps)
        return stamps[:1]
    if dates:
        of_day = clocks + [name for name in numbers if _may_be_time_of_day(name)]
        if not of_day:
            _refuse_rivals(head, dates)
        return dates[:1] + of_day[:1]
    if {"year", "month", "day"} <= by_key.keys():
        return [by_key["year"], by_key["month"], by_key["day"]]
    if clocks:
        serials = [name for name in numbers if "date" in vocab.words(name)]
        unread = [name for name in having("text") if "date" in vocab.words(name)]
        return (serials + unread)[:1] + clocks[:1]
    if numbers:
        serials = [name for name in numbers[1:] if vocab.key(name) == "date"]
        return [serials[0], numbers[0]] if serials else _with_period(head, by_key, numbers[0])
    if shapes:  # a column with the right name, whose first row will be reported
        return [next(iter(shapes))]
    if len(names) == 1 and vocab.key(names[0]) not in vocab.KNOWN:
        return names
    raise InputError(
        f"no time column among {vocab.listed(names)}: name it with --time-column, or give "
        "--time-column none to number the rows"
    )


def _unnamed_epochs(head: pl.DataFrame) -> list[str]:
    """Any large number could pass for an epoch, so one must come first, or be the only one."""
    names = [name for name in head.columns[:40] if vocab.OTHER_WORDS.isdisjoint(vocab.words(name))]
    names += [name for name in head.columns[:1] if vocab.key(name) in ("column1", "unnamed0")]
    found = [name for name in names if _time_shape(head[name], "") in ("stamp", "date")]
    found = [name for name in found if vocab.key(name) not in vocab.KNOWN]
    return head.columns[:1] if head.columns[0] in found else found if len(found) == 1 else []


def _may_be_time(name: str) -> bool:
    if "zone" in vocab.words(name) or "delta" in vocab.words(name):
        return False
    of_day = vocab.key(name).endswith(("ofday", "midnight"))
    return of_day or vocab.names_a_time(name) or vocab.key(name) in (*vocab.SECONDS, "days")


def _may_be_time_of_day(name: str) -> bool:
    is_time = vocab.key(name) in ("time", "t", "timem", "tradetime", "zeit", "uhrzeit")
    return is_time or numeric.unit_in_name(name) is not None


def _rank(name: str) -> int:
    """Familiar names first, then those with a word for time, then times of receipt."""
    if vocab.key(name) in vocab.TIME:
        return vocab.TIME.index(vocab.key(name))
    return len(vocab.TIME) + (not vocab.RECEIPT_WORDS.isdisjoint(vocab.words(name)))


def _time_shape(column: pl.Series, name: str) -> str:
    shape = vocab.column_shape(column)
    if shape != "number":
        return shape
    values = numeric.finite_values(column.head(50))
    if numeric.are_compact_dates(column, name) and vocab.key(name) != "year":
        return "date" if np.median(values) < 1e8 else "stamp"
    # 103000123 is 1973 in seconds, but more likely half past ten.
    is_clock = len(values) and values.max() < 2.4e8 and numeric.compact_clock_width(column)
    return "stamp" if numeric.epoch_unit(values) and not is_clock else "number"


def _is_midnight(column: pl.Series) -> bool:
    text = column.drop_nulls().cast(pl.String)
    return bool(text.str.contains(r"[ T](0?0:00(:00[.0]*)?Z?|12:00(:00)? AM)$").all())


def _refuse_rivals(head: pl.DataFrame, names: list[str]) -> None:
    rivals = [name for name in names if _rank(name) == _rank(names[0]) == len(vocab.TIME)]
    rivals = [name for name in rivals if vocab.names_a_time(name) == vocab.names_a_time(names[0])]
    same_spelling = [
        n for n in rivals if vocab.column_shape(head[n]) == vocab.column_shape(head[names[0]])
    ]
    if any(not head[name].equals(head[names[0]]) for name in same_spelling):
        raise InputError(
            f"{vocab.listed(same_spelling)} could each be the time: choose with --time-column"
        )


def _with_period(head: pl.DataFrame, by_key: dict[str, str], name: str) -> list[str]:
    """Add the column of hours or days within which the times start again, if there is one."""
    times = numeric.finite_values(head[name])
    for period, length in numeric.PERIODS.items():
        if by_key.get(period, name) == name or not len(times):
            continue
        counts = numeric.finite_values(head[by_key[period]], "point")
        if len(counts) != len(times) or np.any(counts % 1) or times.min() < 0:
            continue
        new_period = np.diff(counts) > 0
        starts_again = np.diff(times)[new_period] < 0
        in_one_period = not new_period.any() and np.ptp(times) > 1
        if times.max() <= length and (starts_again.any() or in_one_period):
            return [by_key[period], name]
    return [name]
