"""Running totals in bounded memory."""

import numpy as np
from numpy.typing import NDArray

from streamhawkes.arrays import Floats
from streamhawkes.risk.evaluation.comparison import standard_error

MAX_SAMPLES = 1024


class Trace:
    """Running totals of some columns, noted at every `stride`-th row, in bounded memory.

    The stride doubles as rows come. Nothing depends on how the rows were cut into batches.
    """

    def __init__(self, columns: int) -> None:
        self.count, self.stride = 0, 1
        self.total = np.zeros(columns)
        self.times: NDArray[np.generic] = np.empty(0, np.int64)
        self.totals = np.empty((0, columns))

    def add(self, times: NDArray[np.generic], rows: Floats) -> None:
        totals = np.cumsum(np.vstack([self.total, rows]), axis=0)
        noted = slice(self.stride - 1 - self.count % self.stride, None, self.stride)
        self.times = np.concatenate([self.times, times[noted]])
        self.totals = np.vstack([self.totals, totals[1:][noted]])
        self.count, self.total = self.count + len(rows), totals[-1].copy()
        while len(self.times) > MAX_SAMPLES:
            self.times, self.totals = self.times[1::2].copy(), self.totals[1::2].copy()
            self.stride *= 2

    def block_means(self) -> Floats:
        """The mean of each whole run of `stride` rows."""
        return np.diff(self.totals, axis=0, prepend=0.0) / self.stride

    def difference(self, column: int, other: int) -> tuple[float, float, float]:
        """The mean of one column less another's, its standard error, and the p-value of 0."""
        from scipy import special  # slow to import

        means, blocks = self.total / self.count, self.block_means()
        mean = float(means[column] - means[other])
        error = standard_error(blocks[:, column] - blocks[:, other])
        p_value = (
            2 * special.stdtr(len(blocks) - 1, -abs(mean) / error) if error else float(not mean)
        )
        return mean, error, float(p_value)
