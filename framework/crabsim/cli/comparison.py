"""The comparison of strategies that ends a run."""

import json
from pathlib import Path
from typing import Any

import polars as pl

import crabsim
from crabsim.cli.output import print_rows
from crabsim.units import TONNES_PER_LB

MAX_STRATEGIES = 25
BEST_OF_GRID = 3
_CATCH = (
    ("Mean catch\n({unit})", "mean_catch_t", "mean_catch_se_t"),
    ("Catch\ns.d.\n({unit})", "sd_catch_t", None),
    ("Years\nclosed\n(%)", "closure_rate", "closure_rate_se"),
)
_FROM_THE_START = (
    *_CATCH,
    (
        "Spawning\nbiomass in\n{year}\n({unit})",
        "final_spawning_biomass_t",
        "final_spawning_biomass_se_t",
    ),
    ("Rebuilt\nby {year}\n(%)", "rebuilt_probability", "rebuilt_probability_se"),
)
_LONG_RUN = (
    *_CATCH,
    ("Mean\nspawning\nbiomass\n({unit})", "mean_spawning_biomass_t", "mean_spawning_biomass_se_t"),
    ("Mean\nclosed\nspell\n(years)", "mean_closed_spell_years", None),
    ("Mean\nopen\nspell\n(years)", "mean_open_spell_years", None),
)


def print_comparison(run_id: int, db: Path, units: str) -> None:
    """One table for each stock, scenario and horizon."""
    run = crabsim.sql("FROM runs WHERE run_id = ?", [run_id], db=db).row(0, named=True)
    rows = crabsim.sql(
        """
        FROM performance_by_horizon
        JOIN (SELECT run_id, case_id, reference_quantity, target_t, limit_t FROM cases)
            USING (run_id, case_id)
        JOIN (SELECT run_id, case_id, min(year) AS first_year FROM rebuilding GROUP BY ALL)
            USING (run_id, case_id)
        WHERE run_id = ? ORDER BY case_id, horizon_years
        """,
        [run_id],
        db=db,
    )
    unit, tonnes = ("t", 1.0) if units == "t" else ("M lb", 1e6 * TONNES_PER_LB)
    burned_in = json.loads(run["config"])["settings"]["burn_in_years"] > 0
    print(run["title"] or run["study"])
    print(f"Simulated: {run['replicates']:,} replicates of each case, seed {run['seed']}.")
    for group in rows.partition_by("stock", "scenario", "horizon_years", maintain_order=True):
        _print_group(group, unit, tonnes, burned_in)
    print("\n± is one Monte Carlo standard error. Strategies meet the same random years.")
    if units != "t":
        print("M lb is million pounds.")
    levels = rows.drop_nulls("target_t").select("stock", "reference_quantity", "target_t")
    for stock, quantity, target_t in levels.unique(maintain_order=True).iter_rows():
        target = _rounded(target_t / tonnes, target_t / tonnes)
        print(f"The rebuilding target of {stock} is {quantity} of {target} {unit}.")


def _print_group(group: pl.DataFrame, unit: str, tonnes: float, burned_in: bool) -> None:
    first = group.row(0, named=True)
    last_year = first["first_year"] + first["horizon_years"] - 1
    print(
        f"\n{first['stock']}, scenario {first['scenario']}, "
        f"{first['first_year']}-{last_year} ({first['horizon_years']} years)"
    )
    shown = group
    if len(group) > MAX_STRATEGIES:
        on_grid = pl.col("strategy").str.ends_with("]")
        best = group.filter(on_grid).sort("tradeoff_t", descending=True).head(BEST_OF_GRID)
        shown = pl.concat([group.filter(~on_grid), best])

    def column(name: str, error: str | None) -> list[str]:
        in_tonnes = name.endswith("_t")
        scale = 1 / tonnes if in_tonnes else 1 if name.endswith("_years") else 100
        largest = max(abs(value or 0) for value in shown[name]) * scale

        def text(row: dict[str, Any]) -> str:
            values = (row[key] for key in (name, error) if key and row[key] is not None)
            return " ±".join(_rounded(v * scale, largest if in_tonnes else 100) for v in values)

        return [text(row) for row in shown.iter_rows(named=True)]

    # After a burn-in the last year is nothing special, so show the long run instead.
    layout = _LONG_RUN if burned_in else _FROM_THE_START
    columns = {"Strategy": shown["strategy"].to_list()}
    for header, name, error in layout:
        if any(cells := column(name, error)):
            columns[header.format(unit=unit, year=last_year)] = cells
    rows = list(zip(*columns.values(), strict=True))
    print_rows(list(columns), rows, (header != "Strategy" for header in columns))
    if len(shown) < len(group):
        print(
            f"Of the grid, only the {BEST_OF_GRID} best trade-offs between mean and s.d. of catch. "
            f"The view performance has all {len(group)}."
        )


def _rounded(value: float, largest: float) -> str:
    """With as many decimals as suit the largest value in its column."""
    decimals = 0 if largest >= 1000 else 1 if largest >= 100 else 2 if largest >= 1 else 4
    return f"{value:,.{decimals}f}"
