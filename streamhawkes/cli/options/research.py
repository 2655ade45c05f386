"""The options that choose events from a file, and a model for them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic import ConfigDict, Field

from streamhawkes.cli.options.inputs import with_input_settings
from streamhawkes.cli.options.settings import Command, with_settings
from streamhawkes.engine.config import Settings, parse_duration
from streamhawkes.errors import ParameterError


def _optional(description: str, **limits: Any) -> Any:
    return Field(None, description=description, **limits)


class SampleOptions(Settings):
    """Times and spans stay text until the file has shown its unit."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    events: Literal["ticks", "moves", "exceedances"] | None = _optional(
        "What counts as an event. Default: ticks for trades and bare times, moves for quotes, "
        "exceedances for regular bars."
    )
    threshold: float = Field(
        default=0.9, description="Loss quantile that defines an exceedance.", ge=0.5, lt=1
    )
    start: str | None = _optional(
        "When observation starts. Default: 0 for bare numbers, else the first row."
    )
    end: str | None = _optional("When observation ends. Default: the last row.")
    type_column: str | None = _optional("The column of event types. Default: the symbols.")
    sides: bool = Field(default=False, description="Take buys and sells as two event types.")
    mark_column: str | None = _optional(
        "The column of event sizes; for exceedances, 'excess' takes the excess loss."
    )
    mark_threshold: float | None = _optional(
        "Keep events with a mark of at least this, and take the excess as the mark."
    )
    ties: Literal["merge", "spread", "refuse"] = Field(
        default="merge", description="What to do with events of one type at one time."
    )
    session_gap: str | None = _optional(
        "A longer silence is a closure, cut out of the clock. Default, for priced ticks: the "
        "longer of 30min and 100 mean gaps."
    )
    time_of_day: bool = Field(
        default=False, description="Take the daily pattern of activity out of the durations."
    )
    day: float = Field(
        default=86_400, description="The length of a day, for times that are bare numbers.", gt=0
    )


class FamilyOptions(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    baseline: (
        Literal["weibull", "gamma", "poisson", "linear", "piecewise", "periodic", "none"] | None
    ) = _optional("Immigration. Default: weibull.")
    kernel: Literal["exponential", "critical", "omori"] | None = _optional(
        "Excitation. Default: exponential."
    )
    order: int | None = _optional("Exponential terms in the kernel. Default: 1.", ge=0, le=15)
    shared_means: bool = Field(
        default=False, description="With types: one time scale per child type, not per pair."
    )
    knots: str | None = _optional(
        "Number of rates in a piecewise or periodic baseline, or where pieces start, as '0,10,50'."
    )
    period: str | None = _optional("Of a periodic baseline. Default for timestamps: 1d.")
    method: Literal["quasi-newton", "newton", "em"] | None = _optional("Default: quasi-newton.")
    tolerance: float | None = _optional(
        "Probability that the filter may drop; 0 is exact. Default: 1e-9.", ge=0, lt=1
    )
    candidates: int | None = _optional("Instead, keep this many possible last immigrants.", ge=1)
    parents: int | None = _optional("Let only this many latest events excite.", ge=1)
    tail_mass: float | None = _optional("Cut this share off the kernel's tail.", ge=0, lt=1)


def with_research_settings(command: Command) -> Command:
    """Give a command the arguments `sample`, `family` and `reading`."""
    command = with_settings("family", FamilyOptions, "Model to fit", "fit")(command)
    return with_input_settings(with_settings("sample", SampleOptions, "Events", "sample")(command))


ModelOption = Annotated[
    Path | None,
    typer.Option("--model", metavar="FILE", help="Use this saved model instead of fitting one."),
]
ParamsOption = Annotated[
    str | None,
    typer.Option(
        "--params",
        metavar="LIST",
        help="Use these parameters, as 'shape=0.3,scale=22,branching=0.5,mean=1300', or change "
        "those of --model.",
    ),
]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw to a .png, .svg or .pdf file.")
]
SeedOption = Annotated[int, typer.Option(metavar="N", min=0, help="Of the random numbers.")]
MaxEventsOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="Stop a path at this many events; an explosive model needs it."
    ),
]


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
