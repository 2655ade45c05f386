"""From the scores of all symbols to the checks that a gate counts."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamhawkes.engine.backtest.risk_scores import RiskScores
from streamhawkes.engine.backtest.scores import ArrivalScores, SymbolScores

RIVAL_NAMES = {
    "historical": "historical simulation",
    "ewma": "EWMA",
    "range": "the range rival",
    "poisson": "a Poisson process",
    "hawkes": "a plain Hawkes process",
}


class Check(NamedTuple):
    """One test for one kind of fault. `fault` says in words what a small `p_value` means."""

    check: str
    symbol: str
    level: float | None
    p_value: float
    fault: str


def all_checks(symbols: Iterable[SymbolScores]) -> list[Check]:
    checks = []
    for scores in symbols:
        for risk in scores.risk + scores.extra_risk:
            found = _of_risk(risk)
            checks += [Check(name, scores.title, risk.level, p, fault) for name, p, fault in found]
        if scores.arrivals:
            found = _of_arrivals(scores.arrivals)
            checks += [Check(name, scores.symbol, None, p, fault) for name, p, fault in found]
    return [check for check in checks if not math.isnan(check.p_value)]


def percent(level: float) -> str:
    return f"{level * 100:.10g}%"


def _of_risk(risk: RiskScores) -> Iterator[tuple[str, float, str]]:
    level = f"{percent(risk.level)} {risk.of}".strip()
    count = f"{risk.breaches:,} breaches in {risk.bars:,} bars, where "
    count += f"{risk.expected_breaches:,.1f} were expected"
    yield "breaches", risk.too_many.p_value, f"the {level} VaR is too low: {count}"
    yield "caution", risk.too_few.p_value, f"the {level} VaR is too high: {count}"
    pairs, p_value = risk.clustering
    usual = risk.breaches * (risk.breaches - 1) / risk.bars
    fault = f"{pairs:,} directly follow another, where {usual:,.1f} would by chance"
    yield "clustering", p_value, f"breaches of the {level} VaR cluster: {fault}"
    ratio, p_value = risk.shortfall
    fault = f"tail losses were {ratio:.2f} times the forecast"
    yield "shortfall", p_value, f"the {level} ES is too low: {fault}"
    for name, rival in risk.rivals.items():
        statistic, p_value = rival.diebold_mariano
        fault = f"{RIVAL_NAMES[name]}: its pinball loss is {rival.pinball_ratio - 1:.1%} higher"
        yield "rivals", _one_sided(statistic > 0, p_value), f"the {level} VaR loses to {fault}"


def _of_arrivals(arrivals: ArrivalScores) -> Iterator[tuple[str, float, str]]:
    for name, rival in arrivals.rivals.items():
        yield (
            "arrivals" if name == "poisson" else "rivals",
            _one_sided(rival.gain < 0, rival.p_value),
            f"the arrival model loses to {RIVAL_NAMES[name]}, by {-rival.gain:.3f} per event",
        )
    distance, p_value = arrivals.kolmogorov_smirnov
    fault = f"forecast probabilities of waits are off by up to {distance:.1%}"
    yield "residuals", p_value, f"residuals are not uniform: {fault}"
    fault = "residuals are autocorrelated: some of the dependence between waits is not modelled"
    yield "residuals", arrivals.ljung_box.p_value, fault


def _one_sided(points_to_fault: bool, two_sided: float) -> float:
    return two_sided / 2 if points_to_fault else 1 - two_sided / 2
