"""Our values for the tables of the 1996 Bristol Bay report."""

from collections.abc import Iterator

from crabsim import TONNES_PER_LB, PaperCell, StudyQuery

_MILLION_LB = 1e6 * TONNES_PER_LB
_LONG_TERM = f"""
    WITH settings AS (
        SELECT run_id, case_id,
            max(value) FILTER (name = 'fleets.pot.gear.handling_mortality') AS handling,
            max(value) FILTER (name = 'rule.legal_cap') AS legal_cap,
            max(value) FILTER (name = 'rule.rate') AS rate,
            max(value) FILTER (name = 'rule.threshold') / {_MILLION_LB} AS threshold
        FROM parameters GROUP BY ALL
    )
    SELECT *,
        100 * mean_catch_t / max(mean_catch_t) OVER panel AS mean_yield_pct,
        100 * greatest(tradeoff_t, 0) / max(tradeoff_t) OVER panel AS optimum_yield_pct
    FROM performance JOIN settings USING (run_id, case_id) WHERE run_id = $1
    WINDOW panel AS (PARTITION BY handling, legal_cap)
"""


def red_king_1996(query: StudyQuery) -> Iterator[PaperCell]:
    """Zheng, Murphy and Kruse 1996, Tables 2-7."""
    for case in query("red-king-long-term", _LONG_TERM):
        handling = f"handling={case['handling']:g}"
        if case["strategy"] in ("current", "robust"):
            measures = {
                "yield_mlb": case["mean_catch_t"] / _MILLION_LB,
                "sd_mlb": case["sd_catch_t"] / _MILLION_LB,
                "cv_esb_pct": 100 * case["cv_spawning_biomass"],
                "closure_pct": 100 * case["closure_rate"],
                "longest_closed_years": case["longest_closed_spell_years"],
                "longest_open_years": case["longest_open_spell_years"],
            }
            yield from (("6", f"{case['strategy']} {handling}", *m) for m in measures.items())
        else:
            row = f"{handling} rate={case['rate']:g} threshold={case['threshold']:g}"
            tables = "23" if case["legal_cap"] == 0.6 else "45"
            for table, measure in zip(tables, ("optimum_yield_pct", "mean_yield_pct"), strict=True):
                yield table, row, measure, case[measure]
    thirty_years = "FROM performance_by_horizon WHERE run_id = $1 AND horizon_years = 30"
    for case in query("red-king-rebuilding", thirty_years):
        measures = {
            "esb_mlb": case["final_spawning_biomass_t"] / _MILLION_LB,
            "mean_catch_mlb": case["mean_catch_t"] / _MILLION_LB,
            "closure_pct": 100 * case["final_closure_rate"],
            "rebuilt_pct": 100 * case["rebuilt_probability"],
        }
        yield from (("7", case["strategy"][0], *measure) for measure in measures.items())
