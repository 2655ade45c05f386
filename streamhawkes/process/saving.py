"""Models to and from plain data that JSON can hold."""

from importlib import import_module
from typing import Any

from streamhawkes.errors import InputError, ParameterError, check_format_version
from streamhawkes.process.components.parts import Part
from streamhawkes.process.model import Model

FORMAT = "streamhawkes-model"
FORMAT_VERSION = 1

# A saved name can only ever select one of these.
_PARTS = {
    "poisson": ("baselines", "Poisson"),
    "weibull": ("baselines", "Weibull"),
    "gamma": ("baselines", "Gamma"),
    "linear": ("trends", "Linear"),
    "piecewise": ("trends", "Piecewise"),
    "periodic": ("trends", "Periodic"),
    "none": ("critical", "NoImmigration"),
    "exponential": ("kernels", "Exponential"),
    "critical": ("critical", "Critical"),
    "omori": ("general_kernels", "Omori"),
    "spline": ("splines", "Spline"),
    "markov_pareto": ("marks", "MarkovPareto"),
}


def model_to_dict(model: Any) -> dict[str, Any]:
    """A `Model` or `MultiModel` as plain data. Floats survive JSON exactly."""
    header = {"format": FORMAT, "version": FORMAT_VERSION}
    if isinstance(model, Model):
        parts = {"baseline": model.baseline, "kernel": model.kernel, "marks": model.marks}
        return header | {name: part.to_dict() for name, part in parts.items() if part}
    return header | {
        "names": list(model.names),
        "baselines": [baseline.to_dict() for baseline in model.baselines],
        "kernels": [[kernel.to_dict() for kernel in row] for row in model.kernels],
    }


def model_from_dict(saved: Any) -> Any:
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f'not a streamhawkes model: it lacks "format": "{FORMAT}"')
    check_format_version("model", saved.get("version"), FORMAT_VERSION)
    try:
        if "baselines" in saved:
            return _load("multi", "MultiModel")(
                [part_from_dict(baseline) for baseline in saved["baselines"]],
                [[part_from_dict(kernel) for kernel in row] for row in saved["kernels"]],
                names=saved["names"],
            )
        marks = part_from_dict(saved["marks"]) if "marks" in saved else None
        return Model(part_from_dict(saved["baseline"]), part_from_dict(saved["kernel"]), marks)
    except KeyError as error:
        raise InputError(f"the saved model lacks {error}") from None
    except ParameterError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the saved model is malformed: {error}") from None


def part_from_dict(saved: dict[str, Any]) -> Any:
    fields = dict(saved)
    name = fields.pop("type")
    if name not in _PARTS:
        raise ParameterError(f"unknown model part {name!r}; known are {', '.join(_PARTS)}")
    part: Part = _load(f"components.{_PARTS[name][0]}", _PARTS[name][1])(**fields)
    return part


def _load(module: str, name: str) -> Any:
    return getattr(import_module(f"streamhawkes.process.{module}"), name)
