import numpy as np
from scipy import stats

from streamhawkes.engine.backtest.gate import Gate
from streamhawkes.engine.backtest.result import Backtest
from streamhawkes.engine.backtest.risk_scores import score_levels
from streamhawkes.engine.backtest.scores import SymbolScores
from streamhawkes.engine.config import Config

LEVELS = np.array([0.95, 0.99])
VAR = stats.t.ppf(LEVELS, 5)
ES = stats.t.pdf(VAR, 5) * (5 + VAR**2) / 4 / (1 - LEVELS)


def symbol(number, understated=1.0):
    """Student's t losses, under their true VaR and ES divided by `understated`."""
    bars = np.empty(1000, [("loss", "f8"), ("var", "f8", 2), ("es", "f8", 2)])
    bars["loss"] = np.random.default_rng(number).standard_t(5, len(bars))
    bars["var"], bars["es"] = VAR / understated, ES / understated
    risk = score_levels(bars["loss"], (bars["var"], bars["es"]), {}, LEVELS)
    facts = "bars", "exceedances", "bar", "row", 1001, 0, 1000
    return SymbolScores(f"S{number}", *facts, risk, None, None, None, None)


def test_the_gate_keeps_its_false_alarm_rate_and_finds_the_one_wrong_symbol():
    right = [symbol(number) for number in range(300)]
    alone = [Backtest([scores], Config(), Gate(significance=0.1), {}).passed for scores in right]
    assert 0.01 < 1 - np.mean(alone) < 0.1
    together = Backtest([*right, symbol(300, understated=1.5)], Config(), Gate(), {})
    assert {failure.symbol for failure in together.failures} == {"S300"}
