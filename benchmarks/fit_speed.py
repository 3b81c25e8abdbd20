"""The two-sex length-based fit, beside scipy's default differences on a plain NumPy model.

    python benchmarks/fit_speed.py [FOLDER]

FOLDER holds survey.csv, catch.csv and timing.csv for red-king. Without it, 51 years are
simulated. Both fits start once, from the same values, and are timed in processor seconds.
"""

import logging
import sys
import time
from pathlib import Path

import attrs
import numpy as np
import polars as pl
from scipy.optimize import least_squares
from scipy.special import gammainc
from threadpoolctl import threadpool_limits

from crabsim.api.assessing import request_for, simulate_data
from crabsim.api.common import load_stock
from crabsim.fitting import solve


def plain_fit(problem, catch):
    """Equations 1-7 of Zheng and Kruse (2002), one parameter set at a time."""
    sex, years = problem.cells.sexes[problem.name], problem.years
    edges, size, bins = sex.edges_mm, sex.size_mm, sex.bins
    names = [p.name for p in problem.parameters]
    observed = problem.observed
    seen, log_observed = np.isfinite(observed[:, 0]), np.log(observed + problem.kappa)
    catch = catch.reshape(len(years), -1, bins).sum(axis=1)
    first = observed[0].reshape(-1, bins) / observed[0].sum()
    to_edge = np.maximum(edges[1:-1] - size[:, None], 0)
    recruit_edges = np.minimum(edges, problem.settings.recruit_max_mm)

    def residuals(x):
        p = dict(zip(names, np.exp(x), strict=True))
        scale, spread = p["growth_scale_mm"], p["recruit_scale_mm"]
        below = gammainc(problem.increment_mm[:, None] / scale, to_edge / scale)
        growth = np.diff(below, prepend=0, append=1)
        shares = np.diff(
            gammainc(problem.settings.recruit_mean_mm / spread, recruit_edges / spread)
        )
        shares /= shares.sum()
        molting = {
            k: 1 / (1 + np.exp(p[f"molt_slope_per_mm_{k}"] * (size - p[f"molt_size50_mm_{k}"])))
            for k in set(problem.molting_by_year)
        }
        numbers = np.zeros((len(years), *first.shape))
        numbers[0] = p["first_abundance"] * first
        for t in range(len(years) - 1):
            m, lag = p[problem.mortality_by_year[t]], problem.lag_yr[t]
            left = numbers[t].sum(axis=0) * np.exp(-m) - catch[t] * np.exp((lag - 1) * m)
            left = np.maximum(left, 0)
            molts = molting[problem.molting_by_year[t]] if molting else 1
            numbers[t + 1, 0] = (left * molts) @ growth + p[f"recruits_{years[t + 1]}"] * shares
            numbers[t + 1, 1:] = left * (1 - molts)
        fitted = np.log(numbers.reshape(len(years), -1) + problem.kappa)
        return (fitted - log_observed)[seen].ravel()

    with np.errstate(all="ignore"):
        return 2 * least_squares(residuals, np.log([p.start for p in problem.parameters])).cost


def timed(work, repeats=3):
    best = np.inf
    for _ in range(repeats):
        started = time.process_time()
        answer = work()
        best = min(best, time.process_time() - started)
    return best, answer


def tables():
    if len(sys.argv) > 1:
        return {name: Path(sys.argv[1], f"{name}.csv") for name in ("survey", "catch", "timing")}
    made = simulate_data("red-king", years=51, log_sd=0.4)
    periods = pl.Series("molt_period", np.repeat(["high", "low", "intermediate"], 17))
    return {
        "survey": made["survey"],
        "catch": made["catch"],
        "timing": made["timing"].with_columns(periods),
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    request = request_for("lba", load_stock("red-king"), "red-king", tables())
    whole = request.assessment()
    earlier = attrs.evolve(request, last_year=int(whole.data.years[-2])).assessment()
    last_year = [solve(problem).values for problem in earlier.problems]
    pairs = list(zip(whole.problems, last_year, strict=True))
    works = {
        "plain": lambda: [plain_fit(problem, problem.catch) for problem in whole.problems],
        "crabsim": lambda: [solve(problem).sum_of_squares for problem in whole.problems],
        "crabsim, from last year's fit": lambda: [
            solve(problem, start, warm=True, tolerance=1e-4).sum_of_squares
            for problem, start in pairs
        ],
    }
    with threadpool_limits(limits=1, user_api="blas"):
        found = {name: timed(work) for name, work in works.items()}
    for name, (seconds, sums) in found.items():
        times = found["plain"][0] / seconds
        print(f"{name:30} {seconds:6.3f} s {times:5.1f}x  sums of squares {np.round(sums, 2)}")
