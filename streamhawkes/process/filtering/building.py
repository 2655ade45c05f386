"""Build a filter record from a model's parts and an accuracy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamhawkes.arrays import Record, Records, new_record
from streamhawkes.errors import ParameterError
from streamhawkes.jit.lanes import WIDTH
from streamhawkes.process.components.baselines import Baseline
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.filtering.state import (
    EXACT_CAPACITY,
    EXCITATION,
    GAMMA,
    MAX_TERMS,
    STREAM_CAPACITY,
    WEIBULL,
    filter_dtype,
)

DEFAULT_TOLERANCE = 1e-9
_POOLING_PER_TOLERANCE = 1e4


@dataclass(frozen=True)
class Accuracy:
    """How closely the filter follows the distribution of the most recent immigrant.

    `tolerance` is the mass of oldest candidates that may be dropped at a time; 0 is exact. With
    `pooling`, neighbours also merge to an extent that grows with the tolerance, and there are
    never more than 128. `candidates` instead keeps that fixed number of the most recent.
    """

    tolerance: float = DEFAULT_TOLERANCE
    candidates: int | None = None
    pooling: bool = True
    extra_spread: float = 0.0  # lets a pool span this much more of its age

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < 1:
            raise ParameterError(f"tolerance must be from 0 to below 1, not {self.tolerance}")
        if self.candidates is not None and not 1 <= self.candidates <= EXACT_CAPACITY:
            raise ParameterError(
                f"candidates must be from 1 to {EXACT_CAPACITY}, not {self.candidates}"
            )

    @property
    def pools(self) -> bool:
        return self.pooling and self.tolerance > 0 and self.candidates is None

    @property
    def limit(self) -> int:
        return self.candidates or (STREAM_CAPACITY if self.pools else EXACT_CAPACITY)


DEFAULT_ACCURACY = Accuracy()
EXACT = Accuracy(tolerance=0.0)


def new_filters(count: int, accuracy: Accuracy = DEFAULT_ACCURACY) -> Records:
    """Blank filters with room for this accuracy, each to be passed to `start_filter`."""
    small = accuracy.limit <= STREAM_CAPACITY
    return np.zeros(count, filter_dtype(STREAM_CAPACITY if small else EXACT_CAPACITY))


def start_filter(
    state: Record,
    baseline: Baseline,
    kernels: Sequence[ExponentialSum],
    accuracy: Accuracy = DEFAULT_ACCURACY,
) -> Record:
    """Set a blank filter to time 0, with no history. `kernels[m]` is excited by type `m`."""
    baseline.install(state["baseline"])
    if kernels:
        _install_terms(state["excitation"], baseline, kernels)

    candidates = state["candidates"]
    candidates["limit"], candidates["tidy_at"] = accuracy.limit, min(accuracy.limit, 2 * WIDTH)
    candidates["tolerance"] = 0.0 if accuracy.candidates else accuracy.tolerance
    candidates["pooling"] = accuracy.tolerance * _POOLING_PER_TOLERANCE if accuracy.pools else 0.0
    candidates["extra_spread"] = accuracy.extra_spread
    if state["baseline"]["kind"] in (WEIBULL, GAMMA):  # the renewal clock starts at time 0
        candidates["count"], candidates["weights"][0] = 1, 1.0
    return state


def _install_terms(
    excitation: Record, baseline: Baseline, kernels: Sequence[ExponentialSum]
) -> Record:
    used = 0
    for parent, kernel in enumerate(kernels):
        branching, means = kernel.terms()
        terms = slice(used, used + len(means))
        used = terms.stop
        if used > MAX_TERMS:
            raise ParameterError(f"at most {MAX_TERMS} exponential terms may excite one type")
        excitation["branching"][terms], excitation["decay"][terms] = branching, 1.0 / means
        excitation["parent"][terms] = parent
    excitation["terms"] = used
    if baseline.name == "none":  # no immigrants: an ancestor at time 0
        excitation["pending"] = excitation["branching"]
    return excitation


def new_excitation(baseline: Baseline, kernels: Sequence[ExponentialSum]) -> Record:
    """The EXCITATION record of a new filter."""
    return _install_terms(new_record(EXCITATION), baseline, kernels)


def new_filter(
    baseline: Baseline, kernels: Sequence[ExponentialSum], accuracy: Accuracy = DEFAULT_ACCURACY
) -> Record:
    return start_filter(new_filters(1, accuracy)[0], baseline, kernels, accuracy)
