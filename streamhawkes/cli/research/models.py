"""The model that a command works with: saved, given by its parameters, or fitted."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamhawkes.cli.console import notice
from streamhawkes.cli.options.research import FamilyOptions, SampleOptions, parse_span
from streamhawkes.cli.research import samples
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.result import FitResult
from streamhawkes.feeds.models import load_model
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.research.observation import Observation
from streamhawkes.feeds.research.observing import observe
from streamhawkes.process.components.trends import Periodic
from streamhawkes.process.model import Model
from streamhawkes.process.multi import MultiModel
from streamhawkes.process.saving import part_from_dict

_FIELDS = {
    "weibull": ("shape", "scale"),
    "gamma": ("shape", "scale"),
    "poisson": ("rate",),
    "linear": ("intercept", "slope"),
    "none": (),
    "exponential": ("branching", "mean"),
    "critical": ("weight", "mean"),
    "omori": ("amplitude", "offset", "power"),
}
_MARK_FIELDS = ("xi", "a", "b", "delta")


class Study(NamedTuple):
    observation: Observation
    model: Any  # on the observation's clock
    fit: FitResult | None

    def describe(self) -> list[str]:
        source = "Fitted" if self.fit else "Given"
        model = f"{source} model: {describe(self.model)}."
        return [*samples.describe(self.observation), model, *self.warnings]

    @property
    def warnings(self) -> list[str]:
        return self.fit.warnings if self.fit else list(self.observation.doubts)

    def to_dict(self) -> dict[str, Any]:
        return {
            "sample": samples.to_dict(self.observation),
            "params": self.model.params,
            "fitted": self.fit is not None,
            "warnings": self.warnings,
        }


def study(
    files: Sequence[str],
    reading: ReadOptions,
    sample: SampleOptions,
    family: FamilyOptions,
    model: Any,
) -> Study:
    """The files' events with `model` or, if that is None, with a model fitted to them."""
    observation = observe(files, reading, sample, model, is_periodic(model, family), notice)
    if model is not None:
        model = shifted(model, observation.offset)
        return Study(observation.drawn(model), model, None)
    fitted = observation.fit(**fit_options(family, observation))
    return Study(observation.drawn(fitted.model), fitted.model, fitted)


def given_model(path: Path | None, params: str | None, family: FamilyOptions) -> Any:
    """The model of `--model` and `--params`; None if there is neither."""
    values = _parse_params(params) if params else {}
    if path:
        model = load_model(path).with_params(values) if values else load_model(path)
    elif values:
        model = _model_of(values, family)
    else:
        return None
    unused = family.model_dump(
        exclude_defaults=True, exclude=None if path else {"baseline", "kernel"}
    )
    if unused:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
        notice(f"the model is given, so these options of a fit are not used: {flags}")
    if isinstance(model, MultiModel) and model.spectral_radius >= 1:
        notice(
            f"the branching matrix has spectral radius {model.spectral_radius:.4g}: at 1 or more "
            "the model is not stationary"
        )
    return model


def fit_options(family: FamilyOptions, observation: Observation) -> dict[str, Any]:
    """The keywords of `fit`, but for the events."""
    options = family.model_dump(exclude_defaults=True)
    in_seconds = observation.in_seconds
    if observation.types is not None:
        options |= {"names": observation.names}
    elif family.shared_means:
        raise ParameterError("--shared-means is for several event types: see --type-column")
    if family.period or (family.baseline == "periodic" and in_seconds):
        options["period"] = parse_span("--period", family.period or "1d", in_seconds)
    if family.knots:
        starts = [parse_span("--knots", k, in_seconds, zero=True) for k in family.knots.split(",")]
        options["knots"] = int(family.knots) if family.knots.isdecimal() else starts
    return options


def family_of(model: Any, family: FamilyOptions) -> FamilyOptions:
    """`family`, with what it leaves open taken from a starting model."""
    typed = bool(getattr(model, "names", ()))
    baseline = model.baselines[0] if typed else model.baseline
    kernel = model.kernels[0][0] if typed else model.kernel
    implied: dict[str, Any] = {"baseline": baseline.name, "kernel": kernel.name}
    if family.kernel != "omori":
        implied["order"] = getattr(kernel, "order", None)
    if family.baseline in (None, baseline.name) and baseline.name == "periodic":
        implied |= {"period": repr(baseline.period), "knots": str(len(baseline.rates))}
    if family.baseline in (None, baseline.name) and baseline.name == "piecewise":
        implied["knots"] = ",".join(map(repr, baseline.knots))
    return FamilyOptions(**implied | family.model_dump(exclude_defaults=True))


def is_periodic(model: Any, family: FamilyOptions) -> bool:
    if model is None:
        return family.baseline == "periodic"
    return isinstance(model, Model) and isinstance(model.baseline, Periodic)


def shifted(model: Any, time: float) -> Any:
    """The model on a clock that reads 0 at `time`. A saved cycle counts from 1970, or from 0."""
    if isinstance(model, Model) and isinstance(model.baseline, Periodic):
        return dataclasses.replace(model, baseline=model.baseline.starting_at(time))
    return dataclasses.replace(model, clock=model.clock.starting_at(time)) if model.clock else model


def describe(model: Any) -> str:
    if isinstance(model, MultiModel):
        return f"types {', '.join(model.names)}, spectral radius {model.spectral_radius:.4g}"
    values = ", ".join(f"{name} {value:.4g}" for name, value in model.params.items())
    values = values if len(model.params) <= 10 else f"{len(model.params)} parameters"
    return f"{model.baseline.name} baseline, {model.kernel.name} kernel; {values}"


def _parse_params(text: str) -> dict[str, float]:
    values = {}
    for item in text.split(","):
        name, _, value = item.rpartition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            name = ""
        if not name.strip():
            raise ParameterError(f"--params takes name=number, with commas between, not {item!r}")
    return values


def _model_of(values: dict[str, float], family: FamilyOptions) -> Model:
    """The names choose the family, but for gamma. `mean_1`, `mean_2` and so on make a sum."""
    fields: dict[str, Any] = {}
    for name in sorted(values, key=lambda name: (len(name), name)):
        term = re.fullmatch(r"(branching|weight|mean)(_\d+)?", name)
        if term:
            fields.setdefault(term[1], []).append(values[name])
        else:
            fields[name] = values[name]

    def named(kinds: Sequence[str], default: str) -> str:
        return next((kind for kind in kinds if _FIELDS[kind][0] in fields), default)

    kernel = family.kernel or named(("critical", "omori"), "exponential")
    fallback = "none" if kernel == "critical" else "weibull"
    baseline = family.baseline or named(("weibull", "poisson", "linear"), fallback)
    if baseline not in _FIELDS:
        raise ParameterError(f"--params cannot describe a {baseline} baseline: give --model")
    marks = {name: fields.pop(name) for name in _MARK_FIELDS if name in fields}
    wanted = [*_FIELDS[baseline], *_FIELDS[kernel]]
    if set(fields) != set(wanted) or (marks and not {"xi", "a"} <= set(marks)):
        raise ParameterError(
            f"a {baseline} baseline and {kernel} kernel take --params {', '.join(wanted)} "
            f"(with marks, also xi and a), not {', '.join(values)}"
        )
    parts = [{"type": kind} | {k: fields[k] for k in _FIELDS[kind]} for kind in (baseline, kernel)]
    parts += [{"type": "markov_pareto"} | marks] if marks else []
    return Model(*map(part_from_dict, parts))
