"""What a backtest is told of each event, compiled.

An event's marks and its `p_next` are final only once time has moved on, and what came of that
forecast is known at the next event. So each row also speaks of its symbol's event before.
"""

import math

from streamhawkes.arrays import Records
from streamhawkes.engine.compiled.layout import State
from streamhawkes.engine.compiled.stamps import came_in_time, shows_outcome
from streamhawkes.jit.decorators import inlined, internal


@internal
def _write_event(
    state: State, log: Records, number: int, kind: int, scores: tuple[float, float, float]
) -> None:
    stream = state.stream[0]
    gap = state.events[(stream.event_count - 1) % len(state.events)].gap
    for other in range(len(state.members)):
        last = state.members[other].outlook
        last.gap += gap
        last.wait = last.wait if last.wait > 0.0 else gap
    entry, last = log[stream.logged_events], state.members[number].outlook
    entry.member, entry.time, entry.type, entry.gap = number, stream.time, kind, last.gap
    entry.intensity, entry.log_score, entry.residual = scores
    entry.last_size, entry.last_fills, entry.last_moves = last["size"], last.fills, last.moves
    entry.last_p_next = last.p_next if last.is_forecast else math.nan
    outcome = 1.0 if came_in_time(stream, last.wait) else 0.0
    entry.last_outcome = outcome if shows_outcome(stream, last.wait) else math.nan
    last.gap, last.wait, last.is_forecast = 0.0, 0.0, False
    stream.logged_events += 1


@inlined
def log_event(
    state: State, log: Records, number: int, kind: int, scores: tuple[float, float, float]
) -> None:
    """Note the event that `take_event` has just scored, if there is a log."""
    if len(log):
        _write_event(state, log, number, kind, scores)


@internal
def note_outlook(state: State, number: int) -> None:
    """Keep the forecast just written, if it is at the time of this member's event."""
    stream, last = state.stream[0], state.members[number].outlook
    latest = stream.latest_event[stream.last_type if stream.by_side else number]
    if latest and stream.quiet == 0.0 and last.gap == 0.0:
        event = state.events[(latest - 1) % len(state.events)]
        last["size"], last.fills, last.moves = event["size"], event.fills, event.moves
        last.p_next, last.is_forecast = stream.p_next, stream.ready
