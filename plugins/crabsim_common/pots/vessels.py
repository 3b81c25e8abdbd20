"""A fleet of vessels that races for its quota, and the manager who must stop it.

A value by vessel has the shape (vessels, replicates).
"""

from collections.abc import Generator as Wrapper
from typing import Annotated, TypeAlias

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import crabsim
from crabsim import Array, Catchability, Cells, Fraction, Memory, Quota, Range, Recorder, Tonnes
from crabsim.field import fleet_catch
from crabsim_common.pots.trap import Days, Trap

LogSd: TypeAlias = Annotated[float, Range(0, 2)]
Pots: TypeAlias = Annotated[float, Range(1, unit="pots")]


@attrs.frozen(kw_only=True)
class PotLimit:
    """From this quota up, and from this many vessels up, each vessel may fish this many pots."""

    quota: Tonnes = 0.0
    vessels: Annotated[int, Range(0)] = 0
    pots: Pots


@attrs.define
class Season:
    """A season so far, by replicate. Catches are shares of what was there at the opening."""

    harvest_rate: Array
    reported_rate: Array
    best_day_rate: Array
    days: Array


@attrs.frozen(kw_only=True)
class VesselFleet:
    """Vessels that fish day by day until the catch that observers report reaches the quota.

    Each day the fleet takes 1 - exp(-sum of lifts x q) of the fully selected crabs that are left,
    where q is each vessel's catchability (see ``Trap``). Each evening the manager adds the observed
    vessels' catch per pot x all lifts x mean weight to a tally (Schwenzfeier et al. 2002). Fishing
    stops ``delay_days`` after the tally reaches the quota.
    """

    trap: Trap
    vessels: Annotated[int, Range(1, 2000)]
    pots: Pots
    lifts_per_day: Annotated[float, Range(1, unit="lifts")]
    shortest_soak_days: Days
    observer_coverage: Annotated[float, Range(0, 1, above_low=True)]
    delay_days: Annotated[float, Range(0, 365, "days")]
    longest_season_days: Annotated[int, Range(1, 365, "days")]
    pot_limits: tuple[PotLimit, ...] = ()
    pots_log_sd: LogSd = 0.0
    power_log_sd: LogSd = 0.0
    daily_log_sd: LogSd = 0.0
    weight_log_sd: LogSd = 0.0
    share: Fraction = 1.0

    def __attrs_post_init__(self) -> None:
        if self.shortest_soak_days > self.trap.peak_soak_days:
            raise ValueError("shortest_soak_days must be at most the trap's peak_soak_days.")
        if len({(limit.quota, limit.vessels) for limit in self.pot_limits}) < len(self.pot_limits):
            raise ValueError("two pot_limits have the same quota and vessels. Remove one.")
        if self.pot_limits and not any(limit.quota == 0 for limit in self._tiers()):
            raise ValueError(
                f"no pot limit covers the smallest quotas for {self.vessels} vessels. "
                "Add one with neither quota nor vessels, as { pots = 100 }."
            )

    @crabsim.hookimpl(wrapper=True)
    def catchability(self) -> Wrapper[None, Catchability, Catchability]:
        gear = yield
        if self.trap.molt_effect is None:
            return gear
        retained, discarded = map(self.trap.attracted, (gear.retained, gear.discarded))
        return Catchability(retained, discarded, gear.handling_mortality)

    @crabsim.hookimpl
    def harvest_rate(
        self,
        cells: Cells,
        numbers: Array,
        gear: Catchability,
        quota: Quota,
        replicates: int,
        rng: Generator,
        memory: Memory,
        record: Recorder,
    ) -> Array:
        # Each use has its own stream, so that a longer season or a larger fleet shifts no draw.
        for_power, for_pots, for_reports, for_days = rng.spawn(4)
        if not memory:
            shape = self.vessels, replicates
            memory["power"] = _lognormal(for_power, self.power_log_sd, shape)
            memory["pots"] = self.pots * _lognormal(for_pots, self.pots_log_sd, shape)
        pots, lifts = self._pots_and_lifts(memory["pots"], quota.tonnes)
        power = memory["power"] * self.trap.drawing_power(pots / lifts)
        observed = self._observed(for_reports, replicates)

        quota_t = self.share * quota.tonnes
        available_t = crabsim.total(gear.retained * cells.weight_t, numbers)
        # Crabs x mean weight is tonnes, so an error in the weight acts on the tonnes alone.
        as_weighed_t = available_t * _lognormal(for_reports, self.weight_log_sd, (replicates,))
        attracted = gear.retained + gear.discarded
        crabs, mortal = (crabsim.total(attracted * each, numbers) for each in (1, gear.killed))

        season = Season(*np.zeros((4, replicates)))
        closing_day = np.where(quota_t > 0, float(self.longest_season_days), 0)
        for day in range(self.longest_season_days):
            part_of_day = np.clip(closing_day - day, 0, 1)
            if not part_of_day.any():
                break
            left = crabs - season.harvest_rate * mortal
            self._fish(season, part_of_day, left, power, lifts, observed, for_days.spawn(1)[0])
            reached = season.reported_rate * as_weighed_t >= quota_t
            np.minimum(closing_day, day + 1 + self.delay_days, out=closing_day, where=reached)

        rate, is_open = np.minimum(season.harvest_rate, 1), np.where(quota_t > 0, 1, np.nan)
        pot_lifts = season.days * lifts.sum(axis=0)
        record("season_days", season.days)
        record("pots", pots.sum(axis=0) * (quota_t > 0))
        record("pot_lifts", pot_lifts)
        record(
            "catch_per_pot", rate * crabsim.total(gear.retained, numbers) / (pot_lifts * is_open)
        )
        record("best_day_t", season.best_day_rate * available_t)
        record("reported_catch_t", season.reported_rate * as_weighed_t)
        record("overrun_t", rate * available_t - quota_t)
        record("overrun", rate * available_t / (quota_t * is_open) - 1)
        record("bycatch", rate * crabsim.total(gear.discarded, numbers))
        return rate

    def _fish(
        self,
        season: Season,
        part_of_day: Array,
        crabs: Array,
        power: Array,
        lifts: Array,
        observed: NDArray[np.bool_],
        rng: Generator,
    ) -> None:
        """One day: the vessels haul, and the observers report."""
        weather = self.trap.weather(rng, len(crabs))
        luck = _lognormal(rng, self.daily_log_sd, power.shape)
        by_vessel = lifts * self.trap.saturated(power * luck * weather, crabs)
        effort = by_vessel.sum(axis=0)
        taken = (1 - season.harvest_rate) * -np.expm1(-effort * part_of_day)
        seen = taken * (by_vessel * observed).sum(axis=0) / np.where(effort > 0, effort, 1)
        season.reported_rate += fleet_catch(seen, (lifts * observed).sum(axis=0), lifts.sum(axis=0))
        season.harvest_rate += taken
        season.best_day_rate = np.maximum(season.best_day_rate, taken)
        season.days += part_of_day

    def _tiers(self) -> list[PotLimit]:
        """The limits for a fleet of this size. Of those that a quota reaches, the last holds."""
        reached = (limit for limit in self.pot_limits if limit.vessels <= self.vessels)
        return sorted(reached, key=lambda limit: (limit.quota, limit.vessels))

    def _pots_and_lifts(self, owned: Array, quota_t: Array) -> tuple[Array, Array]:
        """The pots that each vessel fishes and lifts in a day. Their ratio is the soak time."""
        allowed = np.full_like(quota_t, np.inf)
        for limit in self._tiers():
            allowed[quota_t >= limit.quota] = limit.pots
        # More pots than can be lifted by the peak of the soak curve would only lower the catch.
        pots = np.minimum(owned, np.minimum(allowed, self.lifts_per_day * self.trap.peak_soak_days))
        return pots, np.minimum(pots / self.shortest_soak_days, self.lifts_per_day)

    def _observed(self, rng: Generator, replicates: int) -> NDArray[np.bool_]:
        """Vessels are in random order, so any run of them is a random sample."""
        first = (self.vessels * rng.random(replicates)).astype(int)
        count = max(1, round(self.observer_coverage * self.vessels))
        observed: NDArray[np.bool_] = (
            np.arange(self.vessels)[:, None] - first
        ) % self.vessels < count
        return observed


def _lognormal(rng: Generator, log_sd: float, shape: tuple[int, ...]) -> Array:
    """Factors with a mean of 1."""
    return np.exp(log_sd * rng.standard_normal(shape) - log_sd**2 / 2)
