"""Name the numbers of a table with no header: a price, a quote or a bar, and a size."""

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells.numbers import is_counter


def name_numbers(columns: list[Floats], direction: int) -> list[str]:
    """A role for each column, or "". `direction` is 1 if time runs forward, -1 if back, or 0."""
    places = [place for place, values in enumerate(columns) if not is_counter(values)]
    roles = ["" if place in places else f"row {place + 1}" for place in range(len(columns))]
    if len(columns) >= 4 and find_bar(columns, direction):  # a short rally is no counter
        places = list(range(len(columns)))
    if places:
        for place, role in zip(
            places, _roles([columns[p] for p in places], direction), strict=False
        ):
            roles[place] = role
    return roles


def _roles(columns: list[Floats], direction: int) -> list[str]:
    if len(columns) == 1:
        return ["price"]
    if bar := find_bar(columns, direction):
        has_volume = len(columns) > 4 and not (
            np.any(columns[4] % 1 > 0) and _is_near(columns[4], columns[3])
        )
        return bar + ["volume"] * has_volume
    likely = [place for place, values in enumerate(columns) if _moves_like_a_price(values)]
    roles = [""] * len(columns)
    if len(likely) == 1:
        roles = ["size"] * 2 if len(columns) == 2 else roles
        roles[likely[0]] = "price"
        return roles
    if len(likely) in (2, 3):
        low, high = sorted(likely[-2:], key=lambda place: np.nanmean(columns[place]))
        with np.errstate(all="ignore"):
            spread = columns[high] / columns[low] - 1
        if np.mean(spread > 0.05) < 0.02 and np.mean(spread < 0) < 0.02:
            roles[likely[0]] = "price"  # of three, a trade with the quote of its moment
            roles[low], roles[high] = "bid", "ask"
            return roles
    raise InputError(
        "it has no header, and several columns could be the price: give --price-column with a "
        "column's number, or name them all with --column-names"
    )


def find_bar(columns: list[Floats], direction: int = 0) -> list[str]:
    """The names of the first four columns, if they are a bar in any order."""
    if len(columns) < 4:
        return []
    four = np.array(columns[:4])
    tops, bottoms = np.fmax.reduce(four) == four, np.fmin.reduce(four) == four
    usual = np.mean(tops[1] & bottoms[2]) > 0.95
    high, low = (1, 2) if usual else (int(tops.sum(1).argmax()), int(bottoms.sum(1).argmax()))
    if high == low or np.mean(tops[high] & bottoms[low]) <= 0.95:
        return []
    first, last = (place for place in range(4) if place not in (high, low))
    # The close is the column that the next open follows.
    a, b = four[first][:: direction or 1], four[last][:: direction or 1]
    as_given, swapped = np.nansum(np.abs(a[1:] - b[:-1])), np.nansum(np.abs(b[1:] - a[:-1]))
    if direction and swapped < 0.5 * as_given and (len(a) > 20 or not usual):
        first, last = last, first
    elif not usual and not (direction and as_given < 0.5 * swapped and _is_near(a, b)):
        return []
    names = {first: "open", high: "high", low: "low", last: "close"}
    return [names[place] for place in range(4)]


def _is_near(values: Floats, prices: Floats) -> bool:
    """Whether one is a steady multiple of the other, as an adjusted close is of the close."""
    with np.errstate(all="ignore"):
        ratios = values / prices
        return (
            bool(np.mean(np.abs(ratios[1:] / ratios[:-1] - 1) < 0.1) > 0.9)
            if len(ratios) > 1
            else False
        )


def _moves_like_a_price(values: Floats) -> bool:
    """Positive, with small steps: unlike a size, a counter or a constant code."""
    values = values[np.isfinite(values)]
    if not len(values) or np.mean(values > 0) < 0.98:
        return False
    steps = np.diff(np.log(values[values > 0]))
    whole = bool(np.all(values % 1 == 0))
    if whole and (len(steps) > 5 or values.max() < 10) and (np.all(steps > 0) or not steps.any()):
        return False
    return not len(steps) or bool(np.mean(np.abs(steps) > 0.2) < 0.05)
