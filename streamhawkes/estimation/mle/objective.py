"""The log-likelihood of one event type and its analytic gradient, in logarithms of parameters."""

from collections.abc import Sequence

import numpy as np

from streamhawkes.arrays import Floats, Integers, Record
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.jit.lanes import padded
from streamhawkes.process.components.baselines import Baseline, Gamma, Poisson
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.excitation.scores import exponential_slopes
from streamhawkes.process.filtering.building import (
    DEFAULT_ACCURACY,
    Accuracy,
    new_excitation,
    new_filter,
)
from streamhawkes.process.filtering.hawkes import hawkes_pass, new_work
from streamhawkes.process.filtering.scores import (
    BASELINE_COLUMNS,
    Tangents,
    new_tangents,
    score_pass,
    sum_scores,
)
from streamhawkes.process.filtering.state import MAX_TERMS

_NO_TYPES = np.empty(0, np.int64)
_NO_MARKS = np.empty(0)


def scored_likelihood(
    baseline: Baseline,
    times: Floats,
    end: float,
    excitation: tuple[Floats, Floats, Floats, float],
    columns: int,
    accuracy: Accuracy = DEFAULT_ACCURACY,
    keep_scores: bool = False,
) -> Evaluation:
    """The likelihood of a renewal baseline under any excitation, in the columns of `score_pass`.

    `excitation` is its rate at each event, the rate's derivatives, minus the derivatives of its
    integral over each gap (which this turns into the scores), and its integral to `end`.
    """
    rates, rate_slopes, scores, integral = excitation
    state, digamma, tangents = new_scoring(baseline, accuracy, scores.shape[1])
    value = score_pass(state, digamma, tangents, times, end, rates, rate_slopes, scores)
    found = summed(value - integral, scores, columns)
    return found._replace(scores=scores[:, :columns]) if keep_scores else found


def new_scoring(
    baseline: Baseline, accuracy: Accuracy, columns: int
) -> tuple[Record, float, Tangents]:
    """The first three arguments of `score_pass`."""
    state, digamma = new_filter(baseline, [], accuracy), 0.0
    if isinstance(baseline, Gamma):
        from scipy.special import psi

        digamma = float(psi(baseline.shape))
    return state, digamma, new_tangents(state, columns)


def summed(value: float, scores: Floats, columns: int) -> Evaluation:
    """A log-likelihood, with the sums of these columns of `scores` and of their outer products."""
    gradient, lower = np.zeros(scores.shape[1]), np.zeros((columns, scores.shape[1]))
    sum_scores(scores, gradient, lower)
    lower = lower[:, :columns]  # what it lacks is 0, and the rest is symmetric
    return Evaluation(value, gradient[:columns], np.where(lower == 0, lower.T, lower))


class ExponentialLikelihood:
    """The likelihood of the events of type `child`, for kernels that are sums of exponentials.

    Derivatives are by log shape, log scale (for Poisson: nothing, log mean wait), each term's log
    branching, each term's log mean and, with marks, the impact's parameter.
    """

    def __init__(
        self, times: Floats, end: float, types: Integers | None = None, child: int = 0
    ) -> None:
        self.times, self.end, self.child = times, end, child
        self.types = _NO_TYPES if types is None else types
        self.own_times = times if types is None else times[types == child]

    def __call__(
        self,
        baseline: Baseline,
        kernels: Sequence[ExponentialSum],
        accuracy: Accuracy = DEFAULT_ACCURACY,
        impacts: tuple[Floats, Floats] | None = None,
        keep_scores: bool = False,
    ) -> Evaluation:
        """`kernels[m]` is excited by type `m`. `impacts` holds each event's, and its derivative."""
        terms = sum(kernel.order for kernel in kernels)
        used = BASELINE_COLUMNS + 2 * terms + (impacts is not None)
        if isinstance(baseline, Poisson) and not (impacts or len(self.types) or keep_scores):
            return self._hawkes(baseline, kernels[0], used)
        excitation = self.excitation(baseline, kernels, used, impacts[0] if impacts else _NO_MARKS)
        if impacts:  # the excitation is linear in the impacts
            rates, _, scores, _ = self.excitation(baseline, kernels, used, impacts[1])
            excitation[1][:, used - 1] = rates
            excitation[2][:, used - 1] = scores[:, BASELINE_COLUMNS:][:, :terms].sum(axis=1)
        return scored_likelihood(
            baseline, self.own_times, self.end, excitation, used, accuracy, keep_scores
        )

    def _hawkes(self, baseline: Poisson, kernel: ExponentialSum, columns: int) -> Evaluation:
        branching, means = kernel.terms()
        sums = np.zeros(columns), np.zeros((columns, columns))
        work = new_work(len(means))
        value = hawkes_pass(self.times, self.end, baseline.rate, branching, 1 / means, work, *sums)
        return Evaluation(value, *sums)

    def excitation(
        self,
        baseline: Baseline,
        kernels: Sequence[ExponentialSum],
        columns: int,
        impacts: Floats = _NO_MARKS,
    ) -> tuple[Floats, Floats, Floats, float]:
        """As `scored_likelihood` takes it."""
        count, width = len(self.own_times), padded(columns)
        filled = np.empty(count), np.zeros((count, width)), np.zeros((count + 1, width))
        terms, work = new_excitation(baseline, kernels), np.zeros((2, MAX_TERMS))
        impacts = impacts if impacts.ndim == 2 else impacts.reshape(-1, 1)
        integral = exponential_slopes(
            terms, self.times, self.types, self.child, impacts, self.end, work, *filled
        )
        return *filled, integral
