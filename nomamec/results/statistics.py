"""Means with their 95% confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class MeanInterval(NamedTuple):
    """The mean is NaN with no value, and the half-width is NaN with fewer than two."""

    mean: float
    half_width: float
    n: int

    @property
    def low(self) -> float:
        return self.mean - self.half_width

    @property
    def high(self) -> float:
        return self.mean + self.half_width


def mean_interval(values: ArrayLike) -> MeanInterval:
    """The mean and its 95% interval by Student's t. Missing values are left out."""
    array = np.asarray(values, dtype=np.float64)
    array = array[~np.isnan(array)]
    if array.size < 2:
        return MeanInterval(array.item() if array.size else math.nan, math.nan, array.size)
    return MeanInterval(float(array.mean()), half_width(array.var(ddof=1), array.size), array.size)


def half_width(variance: float, n: int) -> float:
    """Half the 95% interval of the mean of `n` values with this sample variance."""
    return float(stdtrit(n - 1, 0.975)) * math.sqrt(variance / n)
