"""Lognormal errors. Whether the mean or the median is 1 is always stated: the papers differ."""

from typing import Annotated, Literal

import attrs
import numpy as np
from numpy.random import Generator

from crabsim import Array, Range


@attrs.frozen(kw_only=True)
class Lognormal:
    """exp(log_sd z) has median 1; exp(log_sd z - log_sd^2 / 2) has mean 1."""

    log_sd: Annotated[float, Range(0, 3)]
    centre: Literal["mean", "median"]

    def factor(self, rng: Generator, replicates: int) -> Array:
        shift = self.log_sd**2 / 2 if self.centre == "mean" else 0.0
        return np.exp(self.log_sd * rng.standard_normal(replicates) - shift)
