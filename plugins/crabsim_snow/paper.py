"""Our values for the 2002 snow crab harvest strategy report."""

from collections.abc import Iterator

import crabsim
from crabsim import TONNES_PER_LB, PaperCell, StudyQuery

_MILLION_LB = 1e6 * TONNES_PER_LB
_MEASURES = {
    "yield_mlb": ("mean_catch_t", 1 / _MILLION_LB),
    "sd_mlb": ("sd_catch_t", 1 / _MILLION_LB),
    "tradeoff": ("tradeoff_t", 1 / _MILLION_LB),
    "sb1_mlb": ("mean_spawning_biomass_t", 1 / _MILLION_LB),
    "sb2_mlb": ("mean_mature_biomass_t", 1 / _MILLION_LB),
    "closure_pct": ("closure_rate", 100),
    "below_bmsy_pct": ("risk_below_target", 100),
    "below_msst_pct": ("risk_below_limit", 100),
}
# Per recruit, the trawl fleet takes a fixed share in place of its cap.
_TRAWL = {"fleets.trawl.effort": {"model": "fixed-effort", "rate": 0.007}}


def snow_2002(query: StudyQuery) -> Iterator[PaperCell]:
    """Zheng, Siddeek, Pengilly and Woodby 2002, Table 1 and the per-recruit rates."""
    for case in query("snow-harvest-strategy", "FROM performance WHERE run_id = $1"):
        table = "1" if case["scenario"] == "base" else "1 (set A)"
        for measure, (column, scale) in _MEASURES.items():
            yield table, case["strategy"], measure, scale * case[column]
    for row, stock in ("non-terminal", "snow"), ("terminal", "snow-terminal-molt"):
        # The paper's rates are on the biomass that the survey sees.
        seen = crabsim.describe(stock).filter(name="survey.catchability.male.times")["value"].item()
        points = dict(crabsim.reference_points(stock, overrides=_TRAWL, simulate_msy=False).rows())
        rate = points["exploitation_rate_0.1"]
        yield "per recruit", row, "rate_0.1_pct", None if rate is None else 100 * rate / seen
        # Its quotas go no higher than that biomass.
        curve = crabsim.per_recruit(stock, overrides=_TRAWL).to_dicts()
        best = max(
            (at for at in curve if at["rate"] <= seen), key=lambda at: at["yield_per_recruit_kg"]
        )
        yield "per recruit", row, "rate_max_pct", 100 * best["exploitation_rate"] / seen
