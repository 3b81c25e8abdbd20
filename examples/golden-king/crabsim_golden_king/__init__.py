"""An illustrative stock of golden king crab in the Kuril Islands, and two models of its traps."""

from pathlib import Path

import crabsim
from crabsim_golden_king.traps import LargeTraps, SoakDrift


@crabsim.hookimpl
def crabsim_models() -> dict[str, type]:
    """Offer the models under the names that stock and study files use."""
    return {"large-traps": LargeTraps, "soak-drift": SoakDrift}


@crabsim.hookimpl
def crabsim_folders() -> list[Path]:
    """Offer the folder that holds the stock and its study."""
    return [Path(__file__).parent]
