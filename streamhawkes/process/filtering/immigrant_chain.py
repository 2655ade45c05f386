"""The immigrants as a hidden Markov chain: smoothed probabilities and exact second derivatives.

Node 0 is time 0 and node `i` is event `i`. With `f` and `S` the density and survival of waits,

    b_0 = 0,    b_i = log Σ_{j<i} exp(b_j) f(t_i - t_j) - log φ(t_i),
    log L = log Σ_j exp(b_j) S(end - t_j) + Σ_i log φ(t_i) - Φ(end).

Each sum's terms, as shares of it, are the probabilities of the previous immigrant.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats, Integers, Record
from streamhawkes.jit.decorators import allocating, compiled, internal
from streamhawkes.process.components.baselines import Baseline, Poisson, Weibull
from streamhawkes.process.components.wait_laws import (
    WaitLaw,
    gradient_and_hessian,
    log_density,
    log_survivals,
    wait_law,
)
from streamhawkes.process.filtering.building import Accuracy, new_filter
from streamhawkes.process.filtering.step import advance, observe

LEAST_RATE = 1e-290  # stands in for no excitation, as at the first event
_LOG_WAIT_STEP = 0.004


class Smoothed(NamedTuple):
    """What the whole sample says about the immigrants."""

    log_likelihood: float  # without `-Φ(end)`
    p_immigrant: Floats
    log_waits: Floats  # a grid, on which
    wait_counts: Floats  # these are the expected numbers of waits between immigrants
    last_ages: Floats  # at `end`, of the nodes that may be the last immigrant
    p_last: Floats


@compiled
def _oldest_candidates(state: Record, nodes: Floats, rates: Floats, oldest: Integers) -> None:
    """The oldest node that a filter without pooling still keeps, before each node and the end."""
    for i in range(1, len(nodes)):
        advance(state, nodes[i] - nodes[i - 1])
        state.offspring_rate = rates[i - 1]
        observe(state)
        oldest[i + 1] = i + 1 - state.candidates.count


@internal
def _shares(
    law: WaitLaw, nodes: Floats, births: Floats, first: int, i: int, terms: Floats, logs: Floats
) -> float:
    """The log of node `i`'s sum. Row `j` of `terms` gets its share, then `log f`'s derivatives."""
    peak, total = -math.inf, 0.0
    for j in range(first, i):
        logs[j] = math.log(nodes[i] - nodes[j])
        for column, number in enumerate(log_density(law, logs[j])):
            terms[j, column] = number
        terms[j, 0] += births[j]
        peak = max(peak, terms[j, 0])
    for j in range(first, i):
        terms[j, 0] = math.exp(terms[j, 0] - peak)
        total += terms[j, 0]
    for j in range(first, i):
        terms[j, 0] /= total
    return peak + math.log(total)


@allocating
def _forward(
    law: WaitLaw, nodes: Floats, oldest: Integers, births: Floats, slopes: Floats, hessians: Floats
) -> None:
    """Turn `-log φ` into `b`, and likewise their gradients and Hessians, if those have columns.

    A log-sum's gradient is the mean of its terms' gradients, and its Hessian is the mean of their
    Hessians plus the covariance of their gradients.
    """
    columns = slopes.shape[1]
    terms, logs = np.empty((len(nodes), 6)), np.empty(len(nodes))
    mean, spread = np.empty(columns), np.empty(columns)
    for i in range(1, len(nodes)):
        births[i] += _shares(law, nodes, births, oldest[i], i, terms, logs)
        if not columns:
            continue
        for a in range(columns):
            mean[a] = 0.0
            for j in range(oldest[i], i):
                mean[a] += terms[j, 0] * (slopes[j, a] + (terms[j, 1 + a] if a < 2 else 0.0))
            slopes[i, a] += mean[a]
        for j in range(oldest[i], i):
            share = terms[j, 0]
            if share < 1e-30:
                continue
            for a in range(columns):
                spread[a] = slopes[j, a] + (terms[j, 1 + a] if a < 2 else 0.0) - mean[a]
                for b in range(a + 1):
                    own = terms[j, 3 + a + b] if a < 2 else 0.0
                    hessians[i, a, b] += share * (hessians[j, a, b] + own + spread[a] * spread[b])


@allocating
def _backward(
    law: WaitLaw,
    nodes: Floats,
    oldest: Integers,
    births: Floats,
    chances: Floats,
    grid: Floats,
    counts: Floats,
) -> None:
    """Hand each node's chance of being an immigrant down to the immigrants before it.

    Each wait is counted on the three nearest grid points, by quadratic interpolation.
    """
    terms, logs = np.empty((len(nodes), 6)), np.empty(len(nodes))
    for i in range(len(nodes) - 1, 0, -1):
        _shares(law, nodes, births, oldest[i], i, terms, logs)
        for j in range(oldest[i], i):
            both = chances[i] * terms[j, 0]
            chances[j] += both
            place = (logs[j] - grid[0]) / _LOG_WAIT_STEP
            nearest = int(place + 0.5)
            off = place - nearest
            counts[nearest - 1] += both * off * (off - 1) / 2
            counts[nearest] += both * (1 - off * off)
            counts[nearest + 1] += both * off * (off + 1) / 2


class ImmigrantChain:
    """The chain of a renewal `baseline`, given the excitation `rates` at the events.

    It looks back as far as the filter does at this `tolerance`, so its cost is linear.
    """

    def __init__(
        self, baseline: Baseline, times: Floats, end: float, rates: Floats, tolerance: float
    ) -> None:
        self.law, self.nodes = wait_law(baseline), np.append(0.0, times)
        self.log_rates = np.log(np.maximum(rates, LEAST_RATE))
        renewal = Weibull(1.0, baseline.mean_wait) if isinstance(baseline, Poisson) else baseline
        state = new_filter(renewal, [], Accuracy(tolerance, pooling=False))
        self.oldest = np.zeros(len(times) + 2, np.int64)
        _oldest_candidates(state, self.nodes, np.ascontiguousarray(rates), self.oldest)
        self.last = slice(self.oldest[-1], None)
        self.last_ages = end - self.nodes[self.last]
        self.survivals = log_survivals(self.law, self.last_ages)

    def smooth(self) -> Smoothed:
        """A forward pass and a backward one."""
        count = len(self.nodes)
        births, value, p_last = self._run(np.empty((count, 0)), np.empty((count, 0, 0)))
        chances = np.zeros(count)
        chances[self.last] = p_last
        shortest, longest = np.log([np.diff(self.nodes).min(initial=1.0), self.nodes[-1] or 1.0])
        grid = shortest + _LOG_WAIT_STEP * np.arange(-2, (longest - shortest) / _LOG_WAIT_STEP + 3)
        counts = np.zeros(len(grid))
        _backward(self.law, self.nodes, self.oldest, births, chances, grid, counts)
        used, chances = np.abs(counts) > 1e-15, np.minimum(chances[1:], 1.0)
        return Smoothed(value, chances, grid[used], counts[used], self.last_ages, p_last)

    def differentiate(self, slopes: Floats, hessians: Floats) -> tuple[float, Floats, Floats]:
        """`log L + Φ(end)` with its gradient and Hessian, from those of `log φ` at each event.

        Columns 0 and 1 are left for the baseline's log shape and log scale.
        """
        gradient, hessian = slopes.sum(axis=0), hessians.sum(axis=0)
        slopes, hessians = (np.insert(-rows, 0, 0.0, axis=0) for rows in (slopes, hessians))
        _, value, p_last = self._run(slopes, hessians)
        slopes, hessians = slopes[self.last], hessians[self.last]
        own_slopes, own_hessians = gradient_and_hessian(self.survivals)
        slopes[:, :2] += own_slopes
        hessians[:, :2, :2] += own_hessians
        mean = p_last @ slopes
        hessian += np.tensordot(p_last, hessians, 1) + (p_last * (slopes - mean).T) @ (
            slopes - mean
        )
        return value, gradient + mean, np.tril(hessian) + np.tril(hessian, -1).T

    def _run(self, slopes: Floats, hessians: Floats) -> tuple[Floats, float, Floats]:
        """`b`, the log-likelihood but for `Φ`, and the distribution of the last immigrant."""
        births = np.append(0.0, -self.log_rates)
        _forward(self.law, self.nodes, self.oldest, births, slopes, hessians)
        logs = births[self.last] + self.survivals[:, 0]
        weights = np.exp(logs - logs.max())
        value = logs.max() + math.log(weights.sum()) + self.log_rates.sum()
        return births, float(value), weights / weights.sum()
