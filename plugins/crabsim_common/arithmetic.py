"""Arithmetic that stays finite when a stock is extinct."""

import numpy as np

from crabsim import Array


def share_of(part: Array | float, whole: Array, at_most: float = 1.0) -> Array:
    """min(part / whole, at_most), and 0 where the whole is 0."""
    share: Array = np.minimum(part, at_most * whole) / np.where(whole > 0, whole, 1)
    return np.minimum(share, at_most)
