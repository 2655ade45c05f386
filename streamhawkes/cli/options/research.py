"""The options that choose events from a file, and a model for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from pydantic import ConfigDict

from streamhawkes.cli.options.declare import option, settings
from streamhawkes.engine.config import Settings
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.research.options import SampleOptions as SampleOptions
from streamhawkes.feeds.research.options import parse_span as parse_span

KNOTS_HELP = "The number of rates in a baseline, or where its pieces start, as '0,10,50'."
PERIOD_HELP = "The length of a periodic baseline's cycle. Default for timestamps: 1d."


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
