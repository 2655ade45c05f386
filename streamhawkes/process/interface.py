"""What `Model` and `MultiModel` have in common."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamhawkes.arrays import Floats, Records
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.components.baselines import Baseline
from streamhawkes.process.components.kernels import ExponentialSum, Kernel
from streamhawkes.process.filtering.building import Accuracy, new_filters, start_filter
from streamhawkes.process.observed import takes_events


class PointProcess:
    """A model of one event type or of several.

    Both kinds have `params`, `with_params`, `branching_ratio`, `baselines`, `kernels` and `names`.
    Their `log_likelihood`, `filter`, `residuals`, `decluster`, `next_event`, `forecast_counts` and
    `simulate` take the same keywords, with None for the `marks` or `types` that a model lacks.
    """

    if TYPE_CHECKING:  # fields of one model, and properties of the other

        @property
        def baselines(self) -> Sequence[Baseline]: ...
        @property
        def kernels(self) -> Sequence[Sequence[Kernel]]: ...
        @property
        def params(self) -> dict[str, float]: ...

    @property
    def branching_matrix(self) -> Floats:
        """`[child, parent]` is the expected number of such children of one such parent."""
        return np.array([[kernel.branching_ratio for kernel in row] for row in self.kernels])

    @property
    def spectral_radius(self) -> float:
        """The growth of a family from one generation to the next. Below 1 it dies out."""
        matrix = self.branching_matrix
        return float(np.abs(matrix if matrix.size == 1 else np.linalg.eigvals(matrix)).max())

    @takes_events()
    def intensity(self, times: Any, at: Any, *, marks: Any = None, types: Any = None) -> Any:
        """The event rate just before each of `at`, given the events before it.

        Args:
            times: Increasing event times, observed from 0; or dates.
            at: Any times from 0 on, in any order. After the last event, none is taken to come.
            marks: Each event's size, for a marked model.
            types: Each event's type, for a `MultiModel`.

        Returns:
            The rates in the shape of `at`, with a last axis of types for a `MultiModel`.
        """
        return self._on_grid(times, at, marks, types)[0]

    @takes_events()
    def compensator(self, times: Any, at: Any, *, marks: Any = None, types: Any = None) -> Any:
        """The integral of `intensity` from 0 to each of `at`.

        Args:
            times: Increasing event times, observed from 0; or dates.
            at: Any times from 0 on, in any order.
            marks: Each event's size, for a marked model.
            types: Each event's type, for a `MultiModel`.

        Returns:
            The integrals in the shape of `at`, with a last axis of types for a `MultiModel`.
        """
        return self._on_grid(times, at, marks, types)[1]

    def _on_grid(self, times: Any, at: Any, marks: Any, types: Any) -> Floats:
        raise NotImplementedError

    def _merged(self, params: Mapping[str, float]) -> dict[str, float]:
        own = self.params
        if unknown := params.keys() - own.keys():
            raise ParameterError(
                f"the model has no parameter {min(unknown)!r}; it has {', '.join(own)}"
            )
        return own | dict(params)

    def _filters(self, accuracy: Accuracy, kernels: Sequence[Sequence[ExponentialSum]]) -> Records:
        """A filter per type. One without kernels is to be told the excitation at each event."""
        filters = new_filters(len(kernels), accuracy)
        for state, baseline, row in zip(filters, self.baselines, kernels, strict=True):
            start_filter(state, baseline, row, accuracy)
        return filters

    @staticmethod
    def _refuse(**given: object) -> None:
        for name, value in given.items():
            if value is not None:
                raise InputError(f"{name} were given, but the model has no distribution for them")


def uniform(log_survival: Floats) -> Floats:
    """The probability of a shorter wait."""
    return -np.expm1(np.minimum(log_survival, 0.0))
