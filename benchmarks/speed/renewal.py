"""The renewal filter on the AUD/USD week, against a plain one and against its floor."""

import math

import numba
import numpy as np

import streamhawkes as sh
from benchmarks.speed.measure import WEEK_MODEL, figure, require, target, week
from benchmarks.timing import best_times
from streamhawkes.estimation.mle.objective import ExponentialLikelihood
from streamhawkes.jit.elementary import exp, log
from streamhawkes.jit.lanes import WIDTH, load, store
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY
from streamhawkes.process.filtering.step import step


@numba.njit(error_model="numpy")
def plain_filter(times, shape, scale, branching, mean):
    """Scalar, with the library's exp and log; it only drops the oldest candidates, at 1e-9."""
    births, weights, cumulative = np.zeros((3, len(times) + 1))
    weights[0], first, previous, pending, log_likelihood = 1.0, 0, 0.0, 0.0, 0.0
    for i, time in enumerate(times):
        remaining = pending * math.exp((previous - time) / mean)
        offspring, survivors, immigrants = remaining / mean, 0.0, 0.0
        for j in range(first, i + 1):
            age = time - births[j]
            now = math.exp(shape * math.log(age / scale))
            weights[j] *= math.exp(cumulative[j] - now)
            cumulative[j] = now
            survivors += weights[j]
            immigrants += weights[j] * shape * now / age
        density = immigrants + offspring * survivors
        log_likelihood += math.log(density) - (pending - remaining)
        share = offspring / density
        for j in range(first, i + 1):
            weights[j] *= share
        births[i + 1], weights[i + 1] = time, immigrants / density
        dropped = weights[first]
        while dropped <= 1e-9:
            first += 1
            dropped += weights[first]
        previous, pending = time, remaining + branching
    return log_likelihood


@numba.njit(error_model="numpy")
def elementary_only(values, results, blocks, logarithms, exponentials):
    """That many vector logarithms and exponentials per block of lanes, and nothing else."""
    for _ in range(blocks // (len(values) // WIDTH)):
        for _ in range(logarithms):
            for j in range(0, len(values), WIDTH):
                store(results, j, log(load(values, j)))
        for _ in range(exponentials):
            for j in range(0, len(values), WIDTH):
                store(results, j, exp(load(values, j)))


@numba.njit(error_model="numpy")
def blocks_visited(filters, times):
    blocks, previous = 0, 0.0
    for time in times:
        blocks += -(-filters[0].candidates.count // WIDTH)
        step(filters[0], time - previous, 1.0)
        previous = time
    return blocks


def run() -> None:
    times, kernel = week(), WEEK_MODEL.kernel
    gamma = sh.Model(sh.Gamma(0.46, WEEK_MODEL.baseline.mean_wait / 0.46), kernel)
    hawkes = sh.Model(sh.Poisson(0.1), kernel)
    parameters = WEEK_MODEL.params.values()
    error = abs(WEEK_MODEL.log_likelihood(times) - plain_filter(times, *parameters)) / len(times)
    require(error <= 1e-6, f"the filter is off by {error:.1e} per event")

    blocks = blocks_visited(WEEK_MODEL.filters(DEFAULT_ACCURACY), times)
    gamma_blocks = blocks_visited(gamma.filters(DEFAULT_ACCURACY), times)
    values, results = np.linspace(0.5, 2, 512), np.empty(512)
    likelihood = ExponentialLikelihood(times, times[-1])
    plain, weibull, with_gamma, scored, poisson, *floors = best_times(
        lambda: plain_filter(times, *parameters),
        lambda: WEEK_MODEL.log_likelihood(times),
        lambda: gamma.log_likelihood(times),
        lambda: likelihood(WEEK_MODEL.baseline, [kernel]),
        lambda: hawkes.log_likelihood(times),
        lambda: elementary_only(values, results, blocks, 1, 2),
        lambda: elementary_only(values, results, gamma_blocks, 2, 2),
        lambda: elementary_only(values, results, len(times) // WIDTH, 1, 1),
    )
    per_event = 1e9 / len(times)
    figure("plain scalar filter", plain * per_event, "ns per event")
    for name, taken, floor in (
        ("Weibull filter", weibull, floors[0]),
        ("Weibull filter with its gradient", scored, floors[0]),
        ("gamma filter", with_gamma, floors[1]),
        ("Poisson likelihood", poisson, floors[2]),
    ):
        figure(name, taken * per_event, f"ns per event, {taken / floor:.1f} times its floor")
    figure("lanes in use", blocks * WIDTH / len(times), "per event")
    figure("error", error * 1e9, "× 1e-9 per event")
    target("plain scalar filter over ours", plain / weibull, least=20)
    target("Weibull filter over its floor", weibull / floors[0], most=2.5)
    target("gamma over Weibull", with_gamma / weibull, most=3)
