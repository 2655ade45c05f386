"""Times written as numbers: epochs, spreadsheet serials, 20240102 and 153000."""

import re

import numpy as np
import polars as pl

from streamhawkes.arrays import Floats
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.numbers import plain_digits, read_numbers, rough_numbers
from streamhawkes.feeds.files.cells.time_text import DAY, SECOND, Times, read_text_times

UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
PERIODS = {"hour": 3600.0, "day": 86_400.0}  # within which bare times may start again
# From 1973 to 2261 the four units do not overlap, so the size of an epoch tells its unit.
EARLIEST_EPOCH, LATEST_EPOCH = 1e8 * SECOND, 9.2e9 * SECOND

_SERIAL_OF_1970 = 25_569
_FLOAT_NOISE = (0, 100, 200, 300)  # nanoseconds
_UNIT_WORDS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msc|msec|millis|milliseconds?",
    "us": r"[uµμ]s|usec|micros|microseconds?",
    "ns": r"ns|nsec|nanos|nanoseconds?",
}


def unit_in_name(name: str) -> str | None:
    words = re.findall(r"[^\W_]+", name.lower())
    for unit, pattern in _UNIT_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    return None


def finite_values(column: pl.Series, decimal: str | None = None) -> Floats:
    values = read_numbers(column, decimal).to_numpy() if decimal else rough_numbers(column)
    return values[np.isfinite(values)]


def epoch_unit(values: Floats) -> str | None:
    size = float(np.median(np.abs(values))) if len(values) else 0.0
    fits = (unit for unit, scale in UNITS.items() if EARLIEST_EPOCH <= size * scale < LATEST_EPOCH)
    return next(fits, None)


def check_digits_survive(column: pl.Series) -> None:
    """Refuse epochs that a spreadsheet has rounded to 1.70001E+12."""
    if column.dtype != pl.String:
        return
    decimals = column.drop_nulls().str.extract(r"^\s*\d[.,]?(\d*)[eE]\+?\d+\s*$")
    rounded = not decimals.has_nulls() and (decimals.str.len_bytes() <= 5).all()
    if rounded and column.n_unique() < len(decimals):
        raise InputError(
            f"times such as {vocab.shown(column.drop_nulls()[0])} have lost their digits in a "
            "spreadsheet: export the column as text, or give --time-unit to read them anyway"
        )


def read_counts(column: pl.Series, unit: str, decimal: str) -> Times:
    """Counts of `unit` as nanoseconds. Text is read digit by digit, never through a float."""
    scale = UNITS[unit]
    if column.dtype.is_float():
        return _from_floats(read_numbers(column, decimal).to_numpy(), scale)
    if column.dtype != pl.String and not column.dtype.is_integer():
        column = column.cast(pl.String)
    whole = column.cast(pl.Int64, strict=False)
    if whole.null_count() == column.null_count() or column.dtype != pl.String:
        counts, valid, local = Times.of(whole, local=False)
        limit = int(LATEST_EPOCH) // scale
        valid &= (counts < limit) & (counts > -limit)
        return Times(counts * scale, valid, local)
    exact = column.cast(pl.Decimal(38, 9), strict=False)
    if decimal == "comma" or exact.null_count() > column.null_count():
        exact = plain_digits(column, decimal).cast(pl.Decimal(38, 9), strict=False)
    nanoseconds = (exact.to_physical() // (SECOND // scale)).cast(pl.Int64, strict=False)
    values, valid, local = Times.of(nanoseconds, local=False)
    return Times(values, valid & (np.abs(values.astype(float)) < LATEST_EPOCH), local)


def _from_floats(counts: Floats, scale: int) -> Times:
    valid = np.abs(counts) < LATEST_EPOCH / scale
    counts = np.where(valid, counts, 0.0)
    whole = np.floor(counts)
    values = whole.astype(np.int64) * scale + np.rint((counts - whole) * scale).astype(np.int64)
    # A float resolves a present-day epoch to a quarter of a microsecond; the rest is noise.
    values = np.where(np.abs(values) >= EARLIEST_EPOCH, _round(values, 1000), values)
    return Times(values, valid, np.zeros(len(values), bool))


def look_like_floats(times: Times) -> bool:
    """Whether all that lies below the microsecond is the noise of a float."""
    return bool(np.isin(np.abs(times.values - _round(times.values, 1000)), _FLOAT_NOISE).all())


def without_float_noise(times: Times) -> Times:
    """1514903400.1459999 is how a float prints 1514903400.146."""
    rounded = _round(times.values, 1000)
    noisy = np.isin(np.abs(times.values - rounded), _FLOAT_NOISE, kind="table")
    return times._replace(values=np.where(noisy, rounded, times.values))


def _round(values: np.ndarray, step: int) -> np.ndarray:
    return (values + step // 2) // step * step


def read_serials(column: pl.Series, decimal: str, origin: int = _SERIAL_OF_1970) -> Times:
    """A spreadsheet's days since 1900, to the millisecond, which is all that it keeps."""
    days = read_numbers(column, decimal).to_numpy() - origin
    valid = np.abs(days) < LATEST_EPOCH / DAY
    milliseconds = np.rint(np.where(valid, days, 0.0) * 86_400_000).astype(np.int64)
    return Times(milliseconds * 10**6, valid, np.ones(len(days), bool))


def as_digits(column: pl.Series) -> pl.Series:
    if column.dtype.is_integer():
        return column.cast(pl.String)
    return column.cast(pl.String).str.strip_chars().str.replace(r"\.0*$", "")


def read_compact_dates(column: pl.Series) -> Times:
    """2024, 202401, 20240102, 202401020304 and longer."""
    digits = (
        as_digits(column).str.replace(r"^(\d{4})$", "${1}01").str.replace(r"^(\d{6})$", "${1}01")
    )
    return read_text_times(digits, None)


def are_compact_dates(column: pl.Series, name: str) -> bool:
    digits = as_digits(column.drop_nulls().head(200))
    widths = {8, 12, 14, 17}
    if {"date", "month", "year", "period"} & set(vocab.words(name)):
        widths |= {4, 6}
    if digits.is_empty() or int(digits.str.len_bytes().mode()[0]) not in widths:
        return False
    return bool(
        (read_compact_dates(digits).valid & digits.str.contains("^(18|19|20)").to_numpy()).mean()
        > 0.8
    )


def read_compact_clock(column: pl.Series, width: int) -> Times:
    """930 (`width` 4), 93000 (6) or 93000123 (9) as a time of day."""
    digits = as_digits(column).str.zfill(width)
    clock = digits.str.replace(r"^(\d\d)(\d\d)$", "${1}${2}00")
    clock = clock.str.replace(r"^(\d\d)(\d\d)(\d\d)(\d*)$", "${1}:${2}:${3}.${4}")
    times = read_text_times(clock, None, dateless=True)
    fits = (digits.str.len_bytes() == width).fill_null(False).to_numpy()
    return times._replace(valid=times.valid & fits)


def compact_clock_width(column: pl.Series) -> int | None:
    digits = as_digits(column.drop_nulls())
    longest = int(digits.str.len_bytes().max() or 0)  # type: ignore[arg-type]
    width = 4 if longest <= 4 else 6 if longest <= 6 else 9
    return width if read_compact_clock(digits, width).valid.mean() > 0.98 else None
