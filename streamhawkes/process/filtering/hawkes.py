"""Poisson immigration with exponential kernels, a block of events at a time.

With no candidates to carry, the only serial work is one multiply-add per event and term, so the
exponentials and logarithms run across events. The results equal the filter's.
"""

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import compiled, inlined
from streamhawkes.jit.elementary import exp, log
from streamhawkes.jit.lanes import (
    WIDTH,
    Lanes,
    full,
    lane_numbers,
    load,
    multiply_add,
    store,
    total,
    where,
)

BLOCK = 256
_SHARED_ROWS = 5


def new_work(terms: int) -> Floats:
    """Scratch rows for `hawkes_pass`."""
    return np.zeros((_SHARED_ROWS + 3 + 4 * terms, BLOCK + WIDTH))


@inlined
def _dot(left: Floats, right: Floats, count: int) -> float:
    products = full(0.0)
    for i in range(0, count, WIDTH):
        products = multiply_add(load(left, i), load(right, i), products)
    return total(products)


@inlined
def _is_live(i: int, count: int) -> Lanes:
    return lane_numbers() < count - i


@compiled
def hawkes_pass(
    times: Floats,
    end: float,
    rate: float,
    branching: Floats,
    decay: Floats,
    work: Floats,
    gradient: Floats,
    information: Floats,
) -> float:
    """The log-likelihood; and, if `gradient` is not empty, the sums of scores and their products.

    Columns are those of `score_pass`. With `A_i = Σ_{j<i} exp(-decay (t_i - t_j))`, the intensity
    is `rate + Σ branching · decay · A_i`, and `A_i = (A_{i-1} + 1) exp(-decay · gap_i)`.
    """
    terms, columns = len(decay), 2 + 2 * len(decay)
    differentiate = len(gradient) > 0
    gaps, intensity, retained, sums, by_mean = work[0], work[1], work[2], work[3], work[4]
    carried = work[_SHARED_ROWS]  # each term's latest A, then its derivative by log mean
    scores, slopes = work[_SHARED_ROWS + 1 :], work[_SHARED_ROWS + 1 + columns :]
    for p in range(terms):
        carried[p], carried[terms + p] = -1.0, 0.0  # so that the first A is 0

    logs, previous = full(0.0), 0.0
    for start in range(0, len(times), BLOCK):
        block = times[start : start + BLOCK]
        count = len(block)
        gaps[0], previous = block[0] - previous, block[count - 1]
        later, earlier, rest = block[1:], block[:-1], gaps[1:]
        for i in range(count - 1):
            rest[i] = later[i] - earlier[i]
        for i in range(0, count, WIDTH):
            store(intensity, i, full(rate))

        for p in range(terms):
            speed, height = decay[p], branching[p] * decay[p]
            for i in range(0, count, WIDTH):
                store(retained, i, exp(load(gaps, i) * -speed))
            level, slope = carried[p], carried[terms + p]
            if differentiate:
                sums[0], by_mean[0] = level, slope
                for i in range(count):
                    level = multiply_add(level, retained[i], retained[i])
                    slope = multiply_add(slope, retained[i], level * speed * gaps[i])
                    sums[i + 1], by_mean[i + 1] = level, slope
                for i in range(0, count, WIDTH):
                    now, now_by_mean = load(sums, i + 1), load(by_mean, i + 1)
                    store(slopes[p], i, height * now)
                    store(slopes[terms + p], i, height * (now_by_mean - now))
                    store(scores[2 + p], i, branching[p] * (now - load(sums, i) - 1.0))
                    store(scores[2 + terms + p], i, branching[p] * (now_by_mean - load(by_mean, i)))
            else:
                for i in range(count):
                    level = sums[i + 1] = multiply_add(level, retained[i], retained[i])
            carried[p], carried[terms + p] = level, slope
            for i in range(0, count, WIDTH):
                store(intensity, i, multiply_add(height, load(sums, i + 1), load(intensity, i)))

        for i in range(0, count, WIDTH):
            logs += log(where(_is_live(i, count), load(intensity, i), 1.0))
        if not differentiate:
            continue
        for i in range(0, count, WIDTH):
            live, per_intensity = _is_live(i, count), 1.0 / load(intensity, i)
            store(scores[0], i, where(live, 1.0, 0.0))  # column 0 is unused: this row sums
            store(scores[1], i, where(live, rate * (load(gaps, i) - per_intensity), 0.0))
            for k in range(2, columns):
                own = multiply_add(load(slopes[k - 2], i), per_intensity, load(scores[k], i))
                store(scores[k], i, where(live, own, 0.0))
        for k in range(1, columns):
            gradient[k] += _dot(scores[0], scores[k], count)
            for other in range(1, k + 1):
                information[k, other] += _dot(scores[k], scores[other], count)
                information[other, k] = information[k, other]

    quiet = end - previous
    log_likelihood = total(logs) - rate * end
    for p in range(terms):
        level, slope, left = carried[p] + 1.0, carried[terms + p], np.exp(-decay[p] * quiet)
        log_likelihood -= branching[p] * (len(times) - level * left)
        if differentiate:
            gradient[2 + p] -= branching[p] * level * (1.0 - left)
            gradient[2 + terms + p] += branching[p] * (
                (slope + level * decay[p] * quiet) * left - slope
            )
    if differentiate:
        gradient[1] += rate * quiet
    return log_likelihood
