"""Tail forecasts straight from the formulas in docs/risk.md, with sums in place of recursions."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.naive.renewal import filter_in_logs


class Outlook(NamedTuple):
    threshold: float
    p_exceed: float
    excess_scale: float


def fixed_outlook(model, losses):
    """For the bar after these. No event in it has the probability of a ratio of likelihoods."""
    times = np.flatnonzero(losses > model.threshold) + 1.0
    marks = losses[losses > model.threshold] - model.threshold
    now, later = (filter_in_logs(model.process, times, len(losses) + i, marks)[0] for i in (0, 1))
    last = marks[-1] if len(marks) else model.a / (1 - model.xi - model.b)
    return Outlook(model.threshold, 1 - np.exp(later - now), model.a + model.b * last)


def exponential_mean(values, half_life, start=0.0):
    keep = 0.5 ** (1 / half_life)
    weights = (1 - keep) * keep ** np.arange(len(values))[::-1]
    return start * keep ** len(values) + weights @ np.array(values)


def scales(model, bars):
    """The scale before each bar, and after the last. Holds while no slot has 40 days of bars."""
    sizes, losses, leans, surprises, found = [], [], [], [], []
    slots = (bars["end"] - 1) // (900 * 10**9) % 96
    for t in range(len(bars) + 1):
        mean_size = exponential_mean(sizes, 27, start=1.0)
        size = mean_size + 0.01
        trend = 50 * (exponential_mean(losses, 50) / size) ** 2
        usual = 1.0
        if model.bar_seconds and t:
            slot = (bars["end"][t - 1] + round(model.bar_seconds * 1e9) - 1) // (900 * 10**9) % 96
            seen = np.array(surprises[:-1])[slots[: t - 1] == slot]
            flat = 4 + 2 * max(900 / model.bar_seconds, 1)
            usual = (seen.sum() + flat) / (len(seen) + flat)
        log_scale = (
            model.level_weight * np.log(size)
            + model.leverage_weight * exponential_mean(leans, 9)
            + model.long_leverage_weight * exponential_mean(leans, 150)
            + model.trend_weight * trend / (1 + trend / 10)
            + model.time_of_day_weight * np.log(usual)
        )
        found.append(model.unit * np.exp(log_scale))
        if t < len(bars):
            most = 20 * max(mean_size, 1)
            unit = model.unit * max(bars["span"][t], 1) ** 0.5
            sizes.append(min(max(bars["swing"][t], abs(bars["loss"][t])) / unit, most))
            losses.append(np.clip(bars["loss"][t] / unit, -most, most))
            leans.append(np.clip(losses[-1] / size, -8, 8))
            surprises.append(min((sizes[-1] + 0.01) / size, 5))
    return np.array(found)


def adaptive_outlooks(model, bars):
    """Before each bar and after the last, off a price grid, with every past immigrant kept."""
    scale = scales(model, bars)
    relative = bars["loss"] / scale[:-1]
    per_bar = np.abs(relative) / np.maximum(bars["span"], 1) ** 0.5
    impacts = np.clip((per_bar - model.threshold) / model.mean_excess, 0, 13)
    delay = stats.expon(scale=model.mean_delay)
    wait = stats.weibull_min(model.shape, scale=model.wait_scale)
    at_start = 0.15 * (model.branching + model.gain_branching) / delay.cdf(1)
    children = np.where(relative > 0, model.branching, model.gain_branching) * impacts
    children = np.append(at_start, children)  # of the event at each time
    births, weights, outlooks = np.zeros(1), np.ones(1), []
    for t in range(len(bars) + 1):
        lags = t - np.arange(t + 1)
        excitation = children[: t + 1] @ (delay.sf(lags) - delay.sf(lags + 1))
        weights = weights * np.exp(wait.logsf(t + 1 - births) - wait.logsf(t - births))
        p = (1 - (weights.sum() * np.exp(-excitation)) ** 2) / 2
        spread = model.excess_scale * (1 + model.coupling * excitation)
        outlooks.append(Outlook(scale[t] * model.threshold, p, scale[t] * spread))
        if t < len(bars) and relative[t] > model.threshold:
            hazards = np.exp(wait.logpdf(t + 1 - births) - wait.logsf(t + 1 - births))
            offspring = children[: t + 1] @ delay.pdf(lags + 1)
            births, weights = (
                np.append(births, t + 1),
                np.append(weights * offspring, weights @ hazards),
            )
        weights = weights / weights.sum()
    return outlooks


def loss_quantile(outlook, xi, mass):
    """The loss that is passed with probability `mass`, where the model has a body."""
    threshold, p, scale = outlook
    if mass < p:
        return threshold + scale * ((p / mass) ** xi - 1) / xi
    return threshold * np.log(2 * mass) / np.log(2 * p)
