"""The options that choose events from a file, and a model for them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from pydantic import ConfigDict

from streamhawkes.cli.options.declare import option, settings
from streamhawkes.engine.config import Settings, parse_duration
from streamhawkes.errors import ParameterError

KNOTS_HELP = "The number of rates in a baseline, or where its pieces start, as '0,10,50'."
PERIOD_HELP = "The length of a periodic baseline's cycle. Default for timestamps: 1d."


class SampleOptions(Settings):
    """Times and spans stay text until the file has shown its unit."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    events: Literal["ticks", "moves", "exceedances"] | None = option(
        None,
        "What counts as an event. Default: ticks for trades and bare times, moves for quotes, "
        "exceedances for regular bars.",
    )
    threshold: float = option(0.9, "The loss quantile that defines an exceedance.", ge=0.5, lt=1)
    start: str | None = option(
        None,
        "When observation starts. Default: 0 for bare numbers, else the first row.",
        value="TIME",
    )
    end: str | None = option(None, "When observation ends. Default: the last row.", value="TIME")
    type_column: str | None = option(None, "The column of event types. Default: the symbols.")
    sides: bool = option(False, "Take buys and sells as two event types.")
    mark_column: str | None = option(
        None, "The column of event sizes; for exceedances, 'excess' takes the excess loss."
    )
    mark_threshold: float | None = option(
        None, "Keep events with a mark of at least this, and take the excess as the mark."
    )
    ties: Literal["merge", "spread", "refuse"] = option(
        "merge", "What to do with events of one type at one time."
    )
    session_gap: str | None = option(
        None,
        "A longer silence is a closure, cut out of the clock. Default, for priced ticks: the "
        "longer of 30min and 100 mean gaps.",
        value="DURATION",
    )
    time_of_day: bool = option(False, "Take the daily pattern of activity out of the durations.")
    day: float = option(86_400, "The length of a day, for times that are bare numbers.", gt=0)


class FamilyOptions(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    baseline: (
        Literal["weibull", "gamma", "poisson", "linear", "piecewise", "periodic", "none"] | None
    ) = option(None, "The law of immigration. Default: weibull.")
    kernel: Literal["exponential", "critical", "omori"] | None = option(
        None, "The form of the excitation. Default: exponential."
    )
    order: int | None = option(None, "The kernel's exponential terms. Default: 1.", ge=0, le=15)
    shared_means: bool = option(False, "Fit one time scale per child type, not per pair of types.")
    knots: str | None = option(None, KNOTS_HELP, value="COUNT|LIST")
    period: str | None = option(None, PERIOD_HELP, value="DURATION")
    method: Literal["quasi-newton", "newton", "em"] | None = option(
        None, "How the likelihood is maximised. Default: quasi-newton."
    )
    tolerance: float | None = option(
        None, "The probability that the filter may drop; 0 is exact. Default: 1e-9.", ge=0, lt=1
    )
    candidates: int | None = option(
        None, "Keep this many possible last immigrants, in place of --tolerance.", ge=1
    )
    parents: int | None = option(None, "Let only this many latest events excite.", ge=1)
    tail_mass: float | None = option(None, "Cut this share off the kernel's tail.", ge=0, lt=1)


SAMPLE = settings("Events", "sample")
FAMILY = settings("Model to fit", "fit")
MODEL = option(None, "Use this saved model instead of fitting one.")
PARAMS = option(
    None,
    "Use these parameters, as 'shape=0.3,scale=22,branching=0.5,mean=1300', or change those of "
    "--model.",
    value="LIST",
)
PLOT = option(None, "Draw to a .png, .svg or .pdf file.")
SEED = option(0, "Start the random numbers from this seed.", value="SEED", ge=0)
MAX_EVENTS = option(None, "Stop a path at this many events; an explosive model needs it.", ge=1)
BOOTSTRAP = option(None, "Add percentile bands from this many simulated refits.")


@contextmanager
def naming_flags() -> Iterator[None]:
    """Have the library's advice on an explosive model name the flag, not the argument."""
    try:
        yield
    except ParameterError as error:
        raise ParameterError(str(error).replace("pass max_events", "give --max-events")) from None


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


def refuse_unused(why: str, **flags: Any) -> None:
    for name, value in flags.items():
        if value is not None:
            raise ParameterError(f"--{name.replace('_', '-')} {why}")


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def number_list(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ParameterError(f"{name} takes numbers with commas between, not {text!r}") from None
