"""Dates and times written as text, to the nanosecond."""

import datetime
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from streamhawkes.arrays import Flags, Integers
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells.vocabulary import shown
from streamhawkes.feeds.files.cells.zones import find_zone

SECOND = 10**9
DAY = 86_400 * SECOND
YEARS = range(1678, 2262)

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "jan ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin",
    "jul juil", "aug aoû ago", "sep set", "oct okt out", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|[年月日]")
_COMPACT = r"^([0-9]{8})[T _-]?([0-9]{2})([0-9]{2})(?:([0-9]{2})[.,]?([0-9]*))?([^0-9:].*)?$"
_PARTS = (
    r"^(?:(?<day>.*?)[TtD\s_,-]+)??(?<hour>[0-9]{1,2}):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9]|60)(?:[.,:](?<fraction>[0-9]*))?)?"
    r"\s*(?:(?<half>[AaPp])\.?[Mm]\b\.?)?\s*(?<zone>[^0-9:.].*)?$"
)
_ISO_MINUTE = r"^(19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}[T ]([01][0-9]|2[0-3]):[0-5][0-9]:00"
_AROUND_SECONDS = (
    re.compile(r".*?\d:\d\d:(?P<seconds>\d\d(?:[.,](?P<fraction>\d{1,9}))?)(?![\d.,:]).*"),
    re.compile(r"\d{8} \d{4}(?P<seconds>\d\d(?P<fraction>\d{0,9}))"),
)
_MOST_WIDTHS = 12


class Times(NamedTuple):
    """Nanoseconds since 1970, which of them are valid, and which are in an unnamed zone."""

    values: Integers
    valid: Flags
    local: Flags

    @classmethod
    def of(cls, nanoseconds: pl.Series, local: bool) -> "Times":
        valid = np.ones(len(nanoseconds), bool)
        if nanoseconds.has_nulls():
            valid &= nanoseconds.is_not_null().to_numpy()
            nanoseconds = nanoseconds.fill_null(0)
        return cls(nanoseconds.to_numpy(), valid, np.full(len(valid), local))


def day_number(text: str, order: str | None) -> int | None:
    """Days since 1970. `order` says how to read a date that does not start with its year."""
    text = _FILLER.sub(" ", text.lower())
    if len(text) > 40 or re.search(r"[^\w\s/.,-]", text):
        return None
    tokens = re.findall(r"[0-9]+|[^\W0-9_]+", text)
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    names = [token for token in tokens if token not in numbers]
    if len(names) == 1 and len(numbers) in (1, 2):
        month = str(_MONTHS.get(names[0][:4]) or _MONTHS.get(names[0][:3], 0))
        if len(numbers) == 1 and len(numbers[0]) != 4:
            return None
        day, year = ["1", *numbers][-2:]
        if len(day) == 4 or (order == "ymd" and len(year) < 4):
            day, year = year, day
    elif names:
        return None
    elif len(numbers) == 1 and len(numbers[0]) == 8:
        year, month, day = numbers[0][:4], numbers[0][4:6], numbers[0][6:]
    elif len(numbers) in (2, 3) and len(numbers[0]) == 4:
        year, month, day = [*numbers, "1"][:3]
    elif len(numbers) == 3 and order:
        year, month, day = (numbers[order.index(part)] for part in "ymd")
    else:
        return None
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
    if full_year not in YEARS or len(month) > 2 or len(day) > 2:
        return None
    try:
        return datetime.date(full_year, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def find_date_order(columns: Iterable[pl.Series]) -> str | None:
    """Read as far into a file as it takes to tell 03/04 from 04/03. None if it has no such date."""
    days: dict[str, None] = {}
    orders: list[str] = []
    for column in columns:
        found = column.str.extract(r"^\D{0,12}([0-9]{1,2}[-/. ]+[0-9]{1,2}[-/. ]+[0-9]{2,4})")
        days |= dict.fromkeys(found.drop_nulls().unique(maintain_order=True))
        if not days or (not orders and found.null_count() - column.null_count() > len(found) / 2):
            return None
        orders = _likely_orders(list(days))
        if len(orders) == 1:
            return orders[0]
    flags = " or ".join(f"--date-order {order}" for order in orders)
    raise InputError(f"dates such as {shown(next(iter(days)))} are ambiguous: give {flags}")


def _likely_orders(days: list[str]) -> list[str]:
    read = {
        order: [number for day in days if (number := day_number(day, order)) is not None]
        for order in ("dmy", "mdy", "ymd")
    }
    most = max(map(len, read.values()))
    orders = [order for order in read if len(read[order]) == most]
    if most == 0 or all(read[order] == read[orders[0]] for order in orders):
        return orders[:1]
    if "ymd" in orders and most > 2:  # two-digit years: the wrong end makes each step a year
        steps = {order: np.median(np.abs(np.diff(read[order]))) for order in orders}
        orders = [order for order in orders if steps[order] < 300] or orders
    elif "-" not in days[0]:
        orders = [order for order in orders if order != "ymd"]
    # No country that writes dates with points puts the month first.
    return ["dmy"] if "dmy" in orders and "." in days[0] else orders


def read_text_times(
    column: pl.Series, order: str | None, *, dateless: bool = False, zone_given: bool = False
) -> Times:
    """Read timestamps and dates or, if `dateless`, times of day."""
    read_each = partial(_read_each, order=order, dateless=dateless, zone_given=zone_given)
    times = _read_like_first(column, read_each)
    if times is None:
        return read_each(column)
    left = np.flatnonzero(~times.valid)
    for attempt in range(_MOST_WIDTHS):  # writers that trim zeros give several widths
        if not len(left):
            break
        cells = column.gather(left)
        quick = _read_like_first(cells, read_each) if attempt < _MOST_WIDTHS - 1 else None
        found = quick or read_each(cells)
        for whole, part in zip(times, found, strict=True):
            whole[left] = part
        left = left[~found.valid] if quick else left[:0]
    return times


def _read_like_first(column: pl.Series, read_each: Callable[[pl.Series], Times]) -> Times | None:
    """Quickly read the cells that are laid out as the first is. None if that would not pay.

    Ticks mostly differ from the row before only in their seconds, so the rest of the text is read
    once for each run of rows that share it.
    """
    first = (column[0] or "") if len(column) > 100 else ""
    first = first if first.isascii() and len(first) < 80 else ""
    parts = next(filter(None, (pattern.fullmatch(first) for pattern in _AROUND_SECONDS)), None)
    if not parts:
        return None
    start, stop = parts.span("seconds")
    fits = (column.str.len_bytes() == len(first)).fill_null(False)
    if not fits.all():
        column = column.set(~fits, first)
    cells = column.cast(pl.Binary).bin.reinterpret(dtype=pl.Array(pl.UInt8, len(first)))
    characters = np.ascontiguousarray(cells.to_numpy().T)
    valid = np.array(fits.to_numpy()) & (characters[start] < ord("6"))
    seconds = np.zeros(len(column), np.int64)
    for place, expected in enumerate(first):
        if place < start and expected not in " :":
            continue
        if place < stop and expected.isdigit():
            digits = characters[place] - ord("0")
            valid &= digits < 10
            seconds *= 10
            seconds += digits
        else:
            valid &= characters[place] == ord(expected)
    seconds *= 10 ** (9 - len(parts["fraction"] or ""))
    is_new = np.append(True, (characters[:start, 1:] != characters[:start, :-1]).any(axis=0))
    starts = np.flatnonzero(is_new)
    minutes = read_each(column.gather(starts).str.head(start) + ("00" + first[stop:]))
    lengths = np.diff(starts, append=len(column))
    seconds += minutes.values.repeat(lengths)
    valid &= minutes.valid.repeat(lengths)
    return Times(seconds, valid, minutes.local.repeat(lengths)) if valid[0] else None


def _read_each(column: pl.Series, order: str | None, dateless: bool, zone_given: bool) -> Times:
    for zone in ("", "Z"):
        if not dateless and column.str.contains(f"{_ISO_MINUTE}{zone}$").all(ignore_nulls=False):
            minutes = column.str.replace(" ", "T", literal=True).str.slice(0, 16)
            parsed = minutes.str.to_datetime("%Y-%m-%dT%H:%M", time_unit="ns", strict=False)
            return Times.of(parsed.to_physical(), local=not zone)
    text = column.str.strip_chars()
    text = text.str.replace(_COMPACT, "${1} ${2}:${3}:${4}.${5}${6}").str.replace(r":\.", "")
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    has_clock = parts["hour"].is_not_null().to_numpy()
    hour, minute, second = (_whole(parts[name]) for name in ("hour", "minute", "second"))
    fraction = _whole(parts["fraction"].str.slice(0, 9).str.pad_end(9, "0"))
    valid = (hour < 24) | ((hour == 24) & (minute + second + fraction == 0))
    if parts["half"].null_count() < len(parts):
        halved = parts["half"].is_not_null().to_numpy()
        late = parts["half"].is_in(["P", "p"]).fill_null(False).to_numpy()
        valid &= ~halved | (hour <= 12)
        hour = np.where(halved, hour % 12 + 12 * late, hour)
    values = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
    if dateless:
        valid &= has_clock & parts["day"].is_null().to_numpy()
    else:
        days = _day_numbers(parts["day"].zip_with(pl.Series(has_clock), text), order)
        valid &= days.is_not_null().to_numpy()
        # In 2024-01-22:15:04 the day must not pass for an hour of the month 2024-01.
        valid &= ~parts["day"].str.contains(r"^[0-9]{4}.[0-9]{1,2}$").fill_null(False).to_numpy()
        values += days.fill_null(0).to_numpy() * DAY
    local = np.array(parts["zone"].is_null().to_numpy())
    times = Times(values, valid, local)
    zones = parts.select("zone").with_row_index().drop_nulls().group_by("zone").agg("index")
    for name, rows in zip(zones["zone"], zones["index"], strict=True):
        _apply_zone(times, rows.to_numpy(), name, zone_given)
    return times


def _apply_zone(times: Times, rows: Integers, name: str, zone_given: bool) -> None:
    zone = find_zone(name, by_rules=False)
    if isinstance(zone, int):
        times.values[rows] -= zone
    elif zone:
        utc = from_zone(times.values[rows], zone, "earliest")
        times.values[rows], times.valid[rows] = utc.values, times.valid[rows] & utc.valid
    elif zone_given and re.fullmatch("[A-Z]{2,5}", name):
        times.local[rows] = True
    else:
        times.valid[rows] = False


def from_zone(local: Integers, zone: str, ambiguous: str) -> Times:
    """Wall-clock times as UTC. One that the start of summer time skips is not valid."""
    wall = pl.Series(local).cast(pl.Datetime("ns"))
    try:
        utc = wall.dt.replace_time_zone(zone, ambiguous=pl.lit(ambiguous), non_existent="null")  # type: ignore[arg-type]
    except pl.exceptions.PolarsError:
        raise InputError(f"the time zone {zone} is not known") from None
    return Times.of(utc.to_physical(), local=False)


def _whole(digits: pl.Series) -> Integers:
    return digits.cast(pl.Int64).fill_null(0).to_numpy()


def _day_numbers(days: pl.Series, order: str | None) -> pl.Series:
    iso = days.str.contains(r"^(1[7-9]|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2}$").fill_null(True)
    if iso.all():
        return days.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)
    distinct = days.drop_nulls().unique()
    numbers = pl.Series([day_number(day, order) for day in distinct], dtype=pl.Int64)
    return days.replace_strict(distinct, numbers, default=None, return_dtype=pl.Int64)
