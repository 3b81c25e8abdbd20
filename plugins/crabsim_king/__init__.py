"""What is particular to king crabs."""

import crabsim
from crabsim_king.rule import SteppedRate


@crabsim.hookimpl
def crabsim_models() -> dict[str, type]:
    return {"stepped-rate": SteppedRate}
