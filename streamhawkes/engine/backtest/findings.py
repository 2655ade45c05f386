"""The scores of all symbols, and the verdict on them."""

from collections.abc import Iterable, Mapping
from typing import Literal

from streamhawkes.engine.backtest.checks import Check, all_checks
from streamhawkes.engine.backtest.gate import RISK_CHECKS, Gate
from streamhawkes.engine.backtest.scores import SymbolScores
from streamhawkes.engine.config import Config

Verdict = Literal["pass", "fail", "inconclusive"]


class Findings:
    """The scores of each symbol, and what the gate makes of them."""

    def __init__(
        self,
        symbols: Iterable[SymbolScores],
        config: Config,
        gate: Gate,
        left_out: Mapping[str, int],
        errors: Iterable[str] = (),
        books: Iterable[SymbolScores] = (),
    ) -> None:
        self.symbols = {s.symbol: s for s in sorted(symbols, key=lambda scores: scores.symbol)}
        self.config, self.gate, self.left_out = config, gate, dict(sorted(left_out.items()))
        self.errors = list(errors)
        self.books = {s.symbol: s for s in sorted(books, key=lambda scores: scores.symbol)}
        checks = all_checks(self.scores)
        gated = [check for check in checks if check.check in gate.fail_on]
        others = [check for check in checks if check.check not in gate.fail_on]
        self.checks_run = len(gated)
        self.failures = _rejecting(gated, gate.significance)
        self.warnings = _rejecting(others, gate.significance)

    @property
    def scores(self) -> list[SymbolScores]:
        """Those of the books, then those of the symbols."""
        return [*self.books.values(), *self.symbols.values()]

    @property
    def verdict(self) -> Verdict:
        """A gate never passes for want of data: that is inconclusive."""
        if self.failures:
            return "fail"
        scores = self.symbols.values()
        wants_risk = RISK_CHECKS & set(self.gate.fail_on) and any(s.horizon for s in scores)
        lacks_risk = wants_risk and not any(s.risk for s in scores)
        lacks_risk = lacks_risk or (wants_risk and not all(s.risk for s in self.books.values()))
        untested = self.gate.fail_on and (lacks_risk or not self.checks_run)
        return "inconclusive" if untested or self.errors else "pass"

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"


def _rejecting(checks: list[Check], significance: float) -> list[Check]:
    """Bonferroni's rule, which holds however the checks depend on each other."""
    rejecting = [check for check in checks if check.p_value * len(checks) < significance]
    return sorted(rejecting, key=lambda check: check.p_value)
