"""Many censored paths of events, each with its own covariates."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers
from streamhawkes.errors import InputError
from streamhawkes.estimation.regression.covariates import Coding
from streamhawkes.process.sample import as_floats


class Paths:
    """Many paths of events, each watched from 0 to its own censoring time.

    Events of a path at one time become one event, and `ties` counts those lost.

    Args:
        times: The event times of each path.
        ends: Each path's censoring time, or one for all.
        covariates: One value per path for each name. Text makes a category.
        labels: Names for the paths in messages.
    """

    def __init__(
        self,
        times: Sequence[ArrayLike],
        ends: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        labels: Sequence[Any] | None = None,
    ) -> None:
        count = len(times)
        self.labels = [str(label) for label in (range(count) if labels is None else labels)]
        self.ends = as_floats(np.full(count, ends) if np.ndim(ends) == 0 else ends, "ends").copy()
        if not count:
            raise InputError("there are no paths")
        for what, given in (("ends", self.ends), ("labels", self.labels)):
            if len(given) != count:
                raise InputError(f"there are {len(given)} {what} for {count} paths")
        self.covariates = copy.deepcopy(dict({} if covariates is None else covariates))
        self.coding = Coding.of(self.covariates, self.labels)
        self.design = self.coding.design(self.covariates, count)
        rows = [as_floats(row, "each path's times") for row in times]
        owners = np.repeat(np.arange(count), [len(row) for row in rows])
        self._set_events(np.concatenate(rows), owners)
        self._check()

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, path: int) -> Floats:
        """The event times of one path."""
        path = range(len(self))[path]
        return self.times[self.offsets[path] : self.offsets[path + 1]]

    def __repr__(self) -> str:
        return f"<{len(self)} paths with {len(self.times)} events>"

    @property
    def counts(self) -> Integers:
        """The number of events of each path."""
        return np.diff(self.offsets)

    @functools.cached_property
    def remaining(self) -> Floats:
        """The time from each event to its path's end."""
        return self.ends[self.owners] - self.times

    def with_events(self, times: Floats, owners: Integers) -> "Paths":
        """The same covariates and ends, with other events.

        Args:
            times: The events' times, in any order.
            owners: The number of each event's path.

        Returns:
            New paths.
        """
        other = copy.copy(self)
        other._set_events(times, owners)
        return other

    def _set_events(self, times: Floats, owners: Integers) -> None:
        order = np.lexsort((times, owners))
        times, owners = times[order], owners[order]
        new = np.ones(len(times), dtype=bool)
        new[1:] = (times[1:] != times[:-1]) | (owners[1:] != owners[:-1])
        self.times, self.owners, self.ties = times[new], owners[new], int((~new).sum())
        self.offsets = np.searchsorted(self.owners, np.arange(len(self) + 1))
        self.__dict__.pop("remaining", None)

    def _check(self) -> None:
        for path in np.flatnonzero(~(np.isfinite(self.ends) & (self.ends >= 0)))[:1]:
            raise InputError(
                f"path {self.labels[path]} ends at {self.ends[path]:g}: "
                "a censoring time is finite and not negative"
            )
        for i in np.flatnonzero(~((self.times >= 0) & (self.remaining >= 0)))[:1]:
            path, time = self.owners[i], self.times[i]
            fault = "but times are finite and not before the path's start"
            if time > self.ends[path]:
                fault = f"after its censoring time {self.ends[path]:.15g}"
            raise InputError(f"path {self.labels[path]} has an event at {time:.15g}, {fault}")
