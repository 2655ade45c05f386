"""The statistics of one symbol. A number that the data cannot give is NaN."""

import math
from dataclasses import dataclass, field

import numpy as np

from streamhawkes.arrays import Floats, Records
from streamhawkes.engine.backtest.contest import ARRIVAL_RIVALS
from streamhawkes.engine.backtest.curves import Curves, make_curves
from streamhawkes.engine.backtest.ledger import OWN, Ledger
from streamhawkes.engine.backtest.next_event import NextEventScores
from streamhawkes.engine.backtest.trace import Trace
from streamhawkes.engine.status import SymbolStatus
from streamhawkes.estimation.inference.diagnostics import kolmogorov_smirnov, ljung_box
from streamhawkes.risk.evaluation import coverage
from streamhawkes.risk.evaluation.comparison import diebold_mariano
from streamhawkes.risk.evaluation.coverage import BASEL_BARS, UNTESTABLE, Significance, Zone
from streamhawkes.risk.evaluation.losses import fz0_loss, pinball_loss
from streamhawkes.risk.evaluation.rivals import ewma, historical_simulation

MIN_SCORED = 20  # bars or events; fewer say nothing

_RISK_RIVALS = {"historical": historical_simulation, "ewma": ewma}


@dataclass(frozen=True)
class RiskRival:
    """A rival's scores on the same bars. A ratio below 1, or a negative statistic, favours us."""

    breaches: int
    pinball: float
    fz0: float
    pinball_ratio: float
    diebold_mariano: Significance
    diebold_mariano_fz0: Significance


@dataclass(frozen=True)
class RiskScores:
    level: float
    bars: int
    breaches: int
    expected_breaches: float
    binomial: Significance
    too_many: Significance
    too_few: Significance
    kupiec: Significance
    independence: Significance
    christoffersen: Significance
    clustering: Significance
    basel_zone: Zone
    basel_breaches: int
    pinball: float
    fz0: float
    bars_without_es: int  # ES is not positive, so FZ0 and the ES test leave them out
    shortfall: Significance
    rivals: dict[str, RiskRival]


@dataclass(frozen=True)
class ArrivalRival:
    """`gain` is our log score per event less the rival's."""

    log_score: float
    gain: float
    std_error: float
    p_value: float


@dataclass(frozen=True)
class ArrivalScores:
    compared: int
    not_compared: int
    log_score: float
    rivals: dict[str, ArrivalRival]
    residuals: int
    kolmogorov_smirnov: Significance
    ljung_box: Significance
    p_next: NextEventScores | None = None


@dataclass(frozen=True)
class SymbolScores:
    symbol: str
    kind: str
    event_kind: str
    unit: str
    horizon: float | str | None
    ticks: int
    events: int
    bars: int
    risk: list[RiskScores]  # one for each level, or none
    arrivals: ArrivalScores | None
    why_no_risk: str | None
    why_no_arrivals: str | None
    curves: Curves | None = field(repr=False, compare=False)


def score_symbol(symbol: str, status: SymbolStatus, ledger: Ledger, plots: bool) -> SymbolScores:
    """With `plots`, the result also holds what a report draws."""
    levels, bars, residuals = tuple(status.breaches), ledger.bars(), ledger.residuals()
    risk = []
    if bars is not None and status.bars_scored >= MIN_SCORED:
        risk = [score_level(bars, column, level) for column, level in enumerate(levels)]
    arrivals = _score_arrivals(ledger, residuals) if len(residuals) >= MIN_SCORED else None
    return SymbolScores(
        symbol=symbol,
        kind=status.kind,
        event_kind=status.event_kind,
        unit=status.unit,
        horizon=status.horizon,
        ticks=status.ticks,
        events=status.events,
        bars=status.bars,
        risk=risk,
        arrivals=arrivals,
        why_no_risk=None if risk else status.why_no_tail or _too_few(status.bars_scored, "bars"),
        why_no_arrivals=(
            None if arrivals else status.why_no_model or _too_few(len(residuals), "events")
        ),
        curves=make_curves(ledger, residuals) if plots else None,
    )


def score_level(bars: Records, column: int, level: float) -> RiskScores:
    """Score the bars that have a forecast. The rivals also learn from those before."""
    scored = ~np.isnan(bars["var"][:, column])
    loss, var, es = bars["loss"][scored], bars["var"][scored, column], bars["es"][scored, column]
    breaches = loss > var
    pinball, fz0 = pinball_loss(loss, var, level), fz0_loss(loss, var, es, level)
    rivals = {}
    for name, rival in _RISK_RIVALS.items():
        rival_var, rival_es = (forecast[scored] for forecast in rival(bars["loss"], level))
        rival_pinball = pinball_loss(loss, rival_var, level)
        rival_fz0 = fz0_loss(loss, rival_var, rival_es, level)
        rivals[name] = RiskRival(
            breaches=int(np.count_nonzero(loss > rival_var)),
            pinball=_mean(rival_pinball),
            fz0=_mean(rival_fz0),
            pinball_ratio=_mean(pinball) / (_mean(rival_pinball) or math.nan),
            diebold_mariano=diebold_mariano(pinball, rival_pinball),
            diebold_mariano_fz0=diebold_mariano(fz0, rival_fz0),
        )
    return RiskScores(
        level=level,
        bars=len(loss),
        breaches=int(breaches.sum()),
        expected_breaches=round(len(loss) * (1.0 - level), 6),
        binomial=coverage.binomial_test(breaches, level),
        too_many=coverage.binomial_test(breaches, level, "greater"),
        too_few=coverage.binomial_test(breaches, level, "less"),
        kupiec=coverage.kupiec_test(breaches, level),
        independence=coverage.independence_test(breaches),
        christoffersen=coverage.christoffersen_test(breaches, level),
        clustering=coverage.clustering_test(breaches),
        basel_zone=coverage.traffic_light(breaches[-BASEL_BARS:], level),
        basel_breaches=int(breaches[-BASEL_BARS:].sum()),
        pinball=_mean(pinball),
        fz0=_mean(fz0),
        bars_without_es=int(np.count_nonzero(np.isnan(fz0))),
        shortfall=coverage.shortfall_test(loss, var, es, level),
        rivals=rivals,
    )


def _score_arrivals(ledger: Ledger, residuals: Floats) -> ArrivalScores:
    trace = ledger.trace
    columns = enumerate(ARRIVAL_RIVALS if trace.count >= MIN_SCORED else (), OWN + 1)
    return ArrivalScores(
        compared=trace.count,
        not_compared=ledger.not_compared,
        log_score=float(trace.total[OWN]) / (trace.count or math.nan),
        rivals={name: _against(trace, column) for column, name in columns},
        residuals=len(residuals),
        kolmogorov_smirnov=Significance(*kolmogorov_smirnov(residuals)),
        ljung_box=Significance(*ljung_box(residuals)) if np.ptp(residuals) else UNTESTABLE,
        p_next=ledger.next_events.scores(MIN_SCORED),
    )


def _against(trace: Trace, column: int) -> ArrivalRival:
    return ArrivalRival(float(trace.total[column]) / trace.count, *trace.difference(OWN, column))


def _mean(values: Floats) -> float:
    defined = values[~np.isnan(values)]
    return float(defined.mean()) if len(defined) else math.nan


def _too_few(count: int, noun: str) -> str:
    return f"only {count} {noun} came after the warm-up, and {MIN_SCORED} are needed"
