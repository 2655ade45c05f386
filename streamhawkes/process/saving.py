"""Models to and from plain data that JSON can hold."""

from typing import Any

from streamhawkes.errors import InputError, ParameterError, check_format_version
from streamhawkes.process.clock import DailyClock
from streamhawkes.process.components.baselines import Gamma, Poisson, Weibull
from streamhawkes.process.components.critical import Critical, NoImmigration
from streamhawkes.process.components.general_kernels import Omori
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.components.parts import Part
from streamhawkes.process.components.splines import Spline
from streamhawkes.process.components.trends import Linear, Periodic, Piecewise
from streamhawkes.process.model import Model
from streamhawkes.process.multi import MultiModel

FORMAT = "streamhawkes-model"
FORMAT_VERSION = 2  # which adds the clock; a model without one is still saved as version 1

# A saved name can only ever select one of these.
_BASELINES = Poisson, Weibull, Gamma, Linear, Piecewise, Periodic, NoImmigration
_PARTS: dict[str, type[Part]] = {
    part.name: part for part in (*_BASELINES, Exponential, Critical, Omori, Spline, MarkovPareto)
}


def model_to_dict(model: Any) -> dict[str, Any]:
    """A `Model` or `MultiModel` as plain data. Floats survive JSON exactly."""
    header = {"format": FORMAT, "version": FORMAT_VERSION if model.clock else 1}
    clock = {"clock": model.clock.to_dict()} if model.clock else {}
    if isinstance(model, Model):
        parts = {"baseline": model.baseline, "kernel": model.kernel, "marks": model.marks}
        return header | {name: part.to_dict() for name, part in parts.items() if part} | clock
    return header | {
        "names": list(model.names),
        "baselines": [baseline.to_dict() for baseline in model.baselines],
        "kernels": [[kernel.to_dict() for kernel in row] for row in model.kernels],
        **clock,
    }


def model_from_dict(saved: Any) -> Any:
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f'not a streamhawkes model: it lacks "format": "{FORMAT}"')
    check_format_version("model", saved.get("version"), FORMAT_VERSION)
    try:
        clock = DailyClock(**saved["clock"]) if "clock" in saved else None
        if "baselines" in saved:
            return MultiModel(
                [part_from_dict(baseline) for baseline in saved["baselines"]],
                [[part_from_dict(kernel) for kernel in row] for row in saved["kernels"]],
                names=saved["names"],
                clock=clock,
            )
        marks = part_from_dict(saved["marks"]) if "marks" in saved else None
        return Model(
            part_from_dict(saved["baseline"]), part_from_dict(saved["kernel"]), marks, clock
        )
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
    return _PARTS[name](**fields)
