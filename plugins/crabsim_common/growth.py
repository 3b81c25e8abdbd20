"""Growth by molting."""

from typing import Annotated

import attrs
import numpy as np

import crabsim
from crabsim import Array, Cells, FractionByCell, Range


@attrs.frozen(kw_only=True)
class GammaGrowth:
    """A chance of molting, and a gamma-distributed increment, by size.

    P_ij is the integral over bin j of a gamma density that starts at the midpoint of bin i and has
    shape increment_i / scale. The top bin keeps all that would pass it (Zheng and Kruse 2002,
    eq. 2-4).
    """

    molting: FractionByCell
    increment_mm: Annotated[Array, Range(0, 200, "mm")]
    scale_mm: Annotated[Array, Range(0, 200, "mm", above_low=True)]
    maturing: FractionByCell | None = None

    @crabsim.hookimpl
    def growth(self, cells: Cells) -> crabsim.Growth:
        from scipy.special import gammainc

        transition = {}
        for name, sex in cells.sexes.items():
            increment_mm = sex.by_size(self.increment_mm)[:, None]
            scale_mm = sex.by_size(self.scale_mm)[:, None]
            to_edge_mm = sex.edges_mm[1:-1] - sex.size_mm[:, None]
            below = gammainc(increment_mm / scale_mm, np.abs(to_edge_mm) / scale_mm)
            below[to_edge_mm < 0] = 0
            transition[name] = np.maximum(np.diff(below, prepend=0, append=1), 0)
        return crabsim.Growth(self.molting, transition, self.maturing)
