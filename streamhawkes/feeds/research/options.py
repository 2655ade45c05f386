"""The options that choose events from ticks."""

import math
from typing import Any, Literal

from pydantic import ConfigDict, Field

from streamhawkes.engine.config import Settings, parse_duration
from streamhawkes.errors import ParameterError


def _option(default: Any, description: str, value: str | None = None, **limits: Any) -> Any:
    """`value` is what the command's help calls it."""
    return Field(default, description=description, json_schema_extra={"value": value}, **limits)


class SampleOptions(Settings):
    """Times and spans stay text until the file has shown its unit."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    events: Literal["ticks", "moves", "exceedances"] | None = _option(
        None,
        "What counts as an event. Default: ticks for trades and bare times, moves for quotes, "
        "exceedances for regular bars.",
    )
    threshold: float = _option(0.9, "The loss quantile that defines an exceedance.", ge=0.5, lt=1)
    start: str | None = _option(
        None,
        "When observation starts. Default: 0 for bare numbers, else the first row.",
        value="TIME",
    )
    end: str | None = _option(None, "When observation ends. Default: the last row.", value="TIME")
    type_column: str | None = _option(None, "The column of event types. Default: the symbols.")
    sides: bool = _option(False, "Take buys and sells as two event types.")
    mark_column: str | None = _option(
        None, "The column of event sizes; for exceedances, 'excess' takes the excess loss."
    )
    mark_threshold: float | None = _option(
        None, "Keep events with a mark of at least this, and take the excess as the mark."
    )
    ties: Literal["merge", "censor", "spread", "refuse"] | None = _option(
        None,
        "What to do with events of one type at one time. Default: censor for bare events on a "
        "coarse clock, else merge.",
    )
    session_gap: str | None = _option(
        None,
        "A longer silence is a closure, cut out of the clock. Default, for priced ticks: by the "
        "engine's rule.",
        value="DURATION",
    )
    by_day: bool = _option(False, "Take each trading day as an independent path.")
    time_of_day: bool = _option(False, "Take the daily pattern of activity out of the durations.")
    day: float = _option(86_400, "The length of a day, for times that are bare numbers.", gt=0)


def parse_span(flag: str, text: str, in_seconds: bool, *, zero: bool = False) -> float:
    """A number in the data's unit or, if that is known to be seconds, a duration like `5min`."""
    try:
        span = parse_duration(text) if in_seconds else float(text)
    except ValueError:
        wanted = (
            "a duration such as 30s, 5min or 1d" if in_seconds else "a number in the data's unit"
        )
        raise ParameterError(f"{flag} must be {wanted}, not {text!r}") from None
    if not (0 < span < math.inf or (zero and span == 0)):
        raise ParameterError(f"{flag} must be finite and positive, not {text!r}")
    return float(span)
