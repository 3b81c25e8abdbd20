"""The comparison of strategies that ends a run."""

from pathlib import Path
from typing import Any

import polars as pl

import crabsim
from crabsim.cli.output import print_rows
from crabsim.units import TONNES_PER_LB

MAX_STRATEGIES = 25
BEST_OF_GRID = 5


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
    unit, tonnes = ("t", 1.0) if units == "t" else ("million lb", 1e6 * TONNES_PER_LB)
    print(run["title"] or run["study"])
    print(f"Simulated: {run['replicates']:,} replicates of each case, seed {run['seed']}.")
    for group in rows.partition_by("stock", "scenario", "horizon_years", maintain_order=True):
        _print_group(group, unit, tonnes)
    print("\n± is one Monte Carlo standard error. Strategies meet the same random years.")
    levels = rows.drop_nulls("target_t").select("stock", "reference_quantity", "target_t")
    for stock, quantity, target_t in levels.unique(maintain_order=True).iter_rows():
        target = _rounded(target_t / tonnes, target_t / tonnes)
        print(f"The rebuilding target of {stock} is {quantity} of {target} {unit}.")


def _print_group(group: pl.DataFrame, unit: str, tonnes: float) -> None:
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
        scale = 1 / tonnes if in_tonnes else 100
        largest = max(abs(value or 0) for value in shown[name]) * scale

        def text(row: dict[str, Any]) -> str:
            values = (row[key] for key in (name, error) if key and row[key] is not None)
            return " ±".join(_rounded(v * scale, largest if in_tonnes else 100) for v in values)

        return [text(row) for row in shown.iter_rows(named=True)]

    columns = {
        "Strategy": shown["strategy"].to_list(),
        f"Mean catch\n({unit})": column("mean_catch_t", "mean_catch_se_t"),
        f"S.d. of\ncatch\n({unit})": column("sd_catch_t", None),
        "Years\nclosed\n(%)": column("closure_rate", "closure_rate_se"),
        f"Closed\nin {last_year}\n(%)": column("final_closure_rate", "final_closure_rate_se"),
        f"Spawning\nbiomass in\n{last_year} ({unit})": column(
            "final_spawning_biomass_t", "final_spawning_biomass_se_t"
        ),
        f"Rebuilt\nby {last_year}\n(%)": column("rebuilt_probability", "rebuilt_probability_se"),
    }
    columns = {header: cells for header, cells in columns.items() if any(cells)}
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
