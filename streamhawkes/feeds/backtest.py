"""Backtest the engine on stored ticks."""

import logging
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from streamhawkes.engine.backtest.contest import Contest
from streamhawkes.engine.backtest.gate import Gate
from streamhawkes.engine.backtest.ledger import Ledger
from streamhawkes.engine.backtest.result import Backtest
from streamhawkes.engine.backtest.scores import score_symbol
from streamhawkes.engine.config import Config
from streamhawkes.feeds.arguments import checked_arguments
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.replay import forecast_batches
from streamhawkes.feeds.source import TickSource, open_ticks

_log = logging.getLogger("streamhawkes")


def backtest(
    source: Any, config: Config | None = None, *, model: Any = None, **options: Any
) -> Backtest:
    """Score each forecast of a `replay` against what happened next.

    Args:
        source: A path, a glob, a sample's name, a pandas or polars frame, or a list of these.
        config: The engine's settings. None takes the defaults.
        model: A model, or the path of a saved one, to take the place of the warm-up.
        **options: The input flags, as for `replay`; and `fail_on` and `significance`, which set
            the checks behind the verdict.

    Returns:
        The scores of each symbol, and the `verdict`.
    """
    gate = Gate(**{name: options.pop(name) for name in Gate.model_fields if name in options})
    config, model, reading = checked_arguments(config, model, options)
    limit = config.max_symbols
    with open_ticks(
        source, reading, _log.info, warn=_log.warning, max_symbols=limit, loss=config.loss
    ) as ticks:
        return run_backtest(ticks, reading, config, model, gate, plots=True)


def run_backtest(
    ticks: TickSource,
    reading: ReadOptions,
    config: Config,
    model: Any,
    gate: Gate,
    plots: bool,
    progress: Callable[[float], None] = lambda _: None,
) -> Backtest:
    contest = Contest.start(config, model, ticks.kinds.values())
    engine, ledgers = contest.engine, defaultdict[str, Ledger](Ledger)
    for forecasts in forecast_batches(engine, ticks, reading):
        for symbol, outcomes in contest.follow(forecasts.ticks).items():
            ledgers[symbol].add(outcomes)
        progress(ticks.fraction_done)
    scores = [
        score_symbol(symbol, engine.status(symbol), ledgers.pop(symbol, Ledger()), plots)
        for symbol in engine.symbols
    ]
    return Backtest(scores, engine.config, gate, ticks.skipped + engine.refused)
