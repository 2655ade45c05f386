"""The work of `streamhawkes fit`."""

from concurrent.futures import Executor
from typing import Any

from rich.table import Table

from streamhawkes.cli.console import progress_bar
from streamhawkes.cli.readable import plain_table
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.inference.comparison import (
    DEFAULT_CANDIDATES,
    MULTI_CANDIDATES,
    Comparison,
    compare,
    poisson_immigration_test,
)
from streamhawkes.estimation.inference.criticality import criticality_test
from streamhawkes.estimation.optimize.coordinates import BASELINES
from streamhawkes.feeds.research.observation import Observation
from streamhawkes.process.approximation import streamable
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.multi import MultiModel


def run_comparison(
    observation: Observation, fixed: dict[str, Any], executor: Executor | None
) -> Comparison:
    """The usual candidates, each with the options that were given."""
    usual = DEFAULT_CANDIDATES if observation.types is None else MULTI_CANDIDATES
    renewal = fixed.get("baseline", "weibull") in BASELINES
    if fixed.get("kernel") == "omori" and observation.types is None:
        usual = tuple(candidate for candidate in usual if "order" not in candidate)
    elif fixed.keys() & {"kernel", "order", "method"} or not renewal:
        usual = tuple(candidate for candidate in usual if "order" in candidate)
    merged = [candidate | fixed for candidate in usual]
    candidates = [candidate for i, candidate in enumerate(merged) if candidate not in merged[:i]]
    with progress_bar("Comparing") as advance:
        return compare(
            **observation.arguments, candidates=candidates, executor=executor, progress=advance
        )


def run_poisson_test(observation: Observation, options: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in options.items() if name != "start"}
    found = poisson_immigration_test(**observation.arguments, **options)
    return {
        "null": "Poisson immigration",
        "statistic": found.statistic,
        "p_value": found.p_value,
        "degrees_of_freedom": max(len(observation.names), 1),
        "kind": "likelihood ratio" if observation.steps is None else "Wald statistic",
    }


def run_criticality_test(
    observation: Observation, model: Any, replications: int, seed: int, executor: Executor | None
) -> dict[str, Any]:
    if isinstance(model, MultiModel) or model.marks or not isinstance(model.kernel, ExponentialSum):
        raise ParameterError("--test critical is for sums of exponentials, without marks or types")
    if observation.steps is not None or len(observation.breaks):
        raise ParameterError(
            "--test critical needs one path of exact times: see --ties and --by-day"
        )
    with progress_bar("Simulating the critical model") as advance:
        found = criticality_test(
            *(observation.times, observation.end),
            baseline=model.baseline.name,
            order=model.kernel.order,
            replications=replications,
            seed=seed,
            executor=executor,
            progress=advance,
        )
    return {
        "null": "a branching ratio of 1",
        "statistic": found.statistic,
        "p_value": found.p_value,
        "replications": found.replications,
        "subcritical_branching_ratio": found.subcritical.branching_ratio,
    }


def describe_test(test: dict[str, Any]) -> str:
    verdict = "rejected" if test["p_value"] <= 0.05 else "not rejected"
    if "replications" in test:
        source = f"from {test['replications']:,} simulated paths"
    else:
        source = f"chi-squared on {test['degrees_of_freedom']}"
    return (
        f"Test of {test['null']}: {test.get('kind', 'likelihood ratio')} {test['statistic']:.2f}, "
        f"p = {test['p_value']:.3g} ({source}); {verdict} at 5%."
    )


def model_facts(model: Any) -> dict[str, Any]:
    """What a model's parameters imply."""
    if isinstance(model, MultiModel):
        return {
            "branching_matrix": model.branching_matrix,
            "spectral_radius": model.spectral_radius,
        }
    facts: dict[str, Any] = {"branching_ratio": model.branching_ratio}
    if not isinstance(model.kernel, ExponentialSum):
        approximate, error = streamable(model)
        facts["streaming"] = {"terms": getattr(approximate.kernel, "order", 1), "error": error}
    return facts


def describe_facts(model: Any, facts: dict[str, Any]) -> Table | list[str]:
    if isinstance(model, MultiModel):
        rows = zip(model.names, model.branching_matrix, strict=True)
        cells = ([child, *(f"{value:.3f}" for value in row)] for child, row in rows)
        return plain_table(["children of one", *model.names], cells)
    if "streaming" in facts:
        terms, error = facts["streaming"].values()
        return [
            f"It streams as {terms} exponentials, which misplace {error:.2%} of the excitation."
        ]
    several = model.kernel.order > 1 and model.kernel.name != "critical"
    lines = [f"The branching ratio is {model.branching_ratio:.4g}."] * several
    if model.baseline.name == "periodic":
        step = model.baseline.period / len(model.baseline.rates)
        lines.append(
            f"rate_1 is at the start of observation, and the others follow every {step:g}."
        )
    return lines
