"""Streaming intensity, hazard and VaR/ES forecasts from a renewal Hawkes model."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `streamhawkes --help` does not wait for numba.
_HOMES = {
    "Config": "engine.config",
    "Critical": "process.components.critical",
    "CustomKernel": "process.components.general_kernels",
    "Engine": "engine.core",
    "Exponential": "process.components.kernels",
    "FitResult": "estimation.result",
    "Forecast": "engine.records",
    "Gamma": "process.components.baselines",
    "Linear": "process.components.trends",
    "MarkovPareto": "process.components.marks",
    "Model": "process.model",
    "MultiModel": "process.multi",
    "NoImmigration": "process.components.critical",
    "Omori": "process.components.general_kernels",
    "Paths": "estimation.regression.paths",
    "Periodic": "process.components.trends",
    "Piecewise": "process.components.trends",
    "Poisson": "process.components.baselines",
    "StreamHawkesError": "errors",
    "Tick": "engine.ticks",
    "TickBatch": "engine.ticks",
    "TickError": "errors",
    "Weibull": "process.components.baselines",
    "backtest": "feeds.backtest",
    "burstiness": "estimation.inference.diagnostics",
    "check_residuals": "estimation.inference.diagnostics",
    "compare": "estimation.inference.comparison",
    "criticality_test": "estimation.inference.criticality",
    "fit": "estimation.fit",
    "fit_daily_clock": "estimation.preprocessing.time_of_day",
    "fit_nonparametric": "estimation.nonparametric.fit",
    "forecast_counts_with_uncertainty": "estimation.inference.uncertainty",
    "iterated_forecast": "process.prediction.iterated",
    "load_model": "feeds.models",
    "market_paths": "feeds.research.market_paths",
    "plot_trend": "report.trend_plots",
    "poisson_immigration_test": "estimation.inference.comparison",
    "read_paths": "feeds.research.paths",
    "regress": "estimation.regression.fit",
    "replay": "feeds.replay",
    "save_model": "feeds.models",
    "streamable": "process.approximation",
    "uniformity_test": "estimation.inference.uniformity",
    "write_report": "report.page",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamhawkes' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"streamhawkes.{_HOMES[name]}"), name)
    return value
