"""Keep a bad print out of the risk model: a price far from the last waits to be borne out."""

import math

from streamhawkes.arrays import Record
from streamhawkes.jit.decorators import inlined, internal

_SUSPECT_MOVES = 10.0  # usual moves
_FIRST_MOVE = 0.005  # of the price, until moves have been seen
_MOST_LEEWAY = 3.0
_MEMORY = 50  # moves
_WITNESSES, _MOST_HELD = 3, 5
# A stub or crossed quote says nothing of the price, but spreads that stay wide are the new usual.
_WIDENING = 1.02


@inlined
def _learn(screen: Record, move: float) -> None:
    screen.moves = min(screen.moves + 1, _MEMORY)
    screen.usual_move += (move - screen.usual_move) / screen.moves


@internal
def _borne_out(screen: Record, believed: float, price: float, is_new_time: bool) -> float:
    """Note a suspect price. Returns the middle of the last three if they agree, else `believed`.

    Fills of one order share a time, and are one witness.
    """
    older, old = screen.suspects[0], screen.suspects[1]
    screen.suspects[0], screen.suspects[1] = old, price
    screen.witnesses = screen.witnesses + is_new_time if screen.run else 1
    screen.run += 1
    low, high = min(older, old, price), max(older, old, price)
    agree = screen.witnesses >= _WITNESSES and not low < believed < high
    if agree or screen.run >= _MOST_HELD:
        return max(min(older, old), min(max(older, old), price))
    return believed


@inlined
def screened(
    screen: Record, believed: float, price: float, spread: float, gap: float, absolute: bool
) -> float:
    """The price to believe after this tick. `screen.is_holding` says whether that is the old one.

    `spread` is the distance between a quote's sides, whichever is higher, and NaN for a trade.
    `gap` is the time since the tick before.
    """
    unit = 1.0 if absolute else believed
    if screen.moves == 0 and not absolute:
        screen.moves, screen.usual_move = 1, _FIRST_MOVE
    move, limit = abs(price - believed) / unit, _SUSPECT_MOVES * screen.usual_move
    if not screen.is_adrift:  # a price moves further in a long wait, but a night is no measure
        if move > limit and screen.is_anchored and gap > screen.usual_gap > 0.0:
            limit *= min(math.sqrt(gap / screen.usual_gap), _MOST_LEEWAY)
        screen.usual_gap += (gap - screen.usual_gap) / max(screen.moves, 1)
    screen.is_holding = move > limit and screen.moves > 0
    if not screen.is_holding:
        if move > 1e-6 * limit:  # a mid-price can differ by rounding alone
            _learn(screen, move)
        screen.run = 0
        screen.is_anchored = True
        return price
    if spread > move * unit:  # one side has gone, and the other still vouches for the old price
        screen.usual_move *= _WIDENING
        screen.held += 1
        return believed
    screen.usual_move += (limit - screen.usual_move) / _MEMORY
    level = _borne_out(screen, believed, price, gap > 0.0)
    if level == believed:
        screen.held += 1
        return believed
    screen.is_holding, screen.run = False, 0
    # A first price that nothing bore out was itself the bad print.
    screen.is_adrift |= not screen.is_anchored
    jump = abs(level - believed) / unit
    if (
        not screen.is_adrift or limit < 1e-6 * jump
    ):  # prices stay wild for a while after a real jump
        screen.usual_move = max(screen.usual_move, 0.5 * jump / _SUSPECT_MOVES)
    return price if abs(price - level) < 0.5 * abs(level - believed) else level
