"""What is particular to king crabs."""

import crabsim
from crabsim_king.blue import SlidingRate, TrapSurvey
from crabsim_king.paper import red_king_1996
from crabsim_king.red import SteppedRate


@crabsim.hookimpl
def crabsim_models() -> dict[str, type]:
    return {"sliding-rate": SlidingRate, "stepped-rate": SteppedRate, "trap-survey": TrapSurvey}


@crabsim.hookimpl
def crabsim_papers() -> dict[str, object]:
    return {"red-king-1996": red_king_1996}
