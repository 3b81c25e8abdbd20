"""Our values for the 2002 hair crab paper."""

from collections.abc import Iterator

import crabsim
from crabsim import PaperCell, StudyQuery

# The observed share of old shells in the four smallest classes: an input to the paper's eq. 11.
_OLD_SHELL_SHARES = (0.20, 0.20, 0.23, 0.24)


def hair_2002(query: StudyQuery) -> Iterator[PaperCell]:
    """Yamaguchi, Ueda, Kanno and Matsuishi 2002, Table 2."""
    cells = crabsim.describe("hair", show="cells").filter(shell="new")
    rows = cells.select("lower_mm", "upper_mm", "growth.molting").rows()
    for index, (lower_mm, upper_mm, molting) in enumerate(rows):
        row = f"{lower_mm:g}-{upper_mm:g} mm"
        yield "2", row, "molting", molting
        for old in _OLD_SHELL_SHARES[index : index + 1]:
            yield "2", row, "new_shell_molting", (molting - old) / (1 - old)
