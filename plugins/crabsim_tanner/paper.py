"""Our values for the 2000 Tanner crab rebuilding paper."""

from collections.abc import Iterator

import crabsim
from crabsim import PaperCell, StudyQuery

NOT_IN_35_YEARS = 36
_QUERY = """
    FROM performance_by_horizon
    JOIN rebuilding_times USING (run_id, case_id, stock, scenario, strategy) WHERE run_id = $1
"""


def tanner_2000(query: StudyQuery) -> Iterator[PaperCell]:
    """Zheng and Kruse 2000, Table 1 and the generation time."""
    for case in query("tanner-rebuilding", _QUERY):
        row, horizon = f"{case['strategy'][0]} {case['scenario']}", case["horizon_years"]
        yield "1", row, f"closure_{horizon}", case["closure_rate"]
        yield "1", row, f"yield_{horizon}_t", case["mean_catch_t"]
        if horizon == 35:
            for percent in 10, 50, 90:
                years = case[f"years_to_{percent}_percent"] or NOT_IN_35_YEARS
                yield "1", row, f"years_p{percent}", years
    # The paper takes the generation time at the M that is free of fishing.
    unfished = {"natural_mortality.rate.female": 0.32}
    points = dict(crabsim.reference_points("tanner", overrides=unfished, simulate_msy=False).rows())
    yield "text", "base", "generation_time_years", points["generation_time_years"]
