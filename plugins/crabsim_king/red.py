"""The harvest strategy for Bristol Bay red king crab."""

import itertools

import attrs
import numpy as np

import crabsim
from crabsim import Crabs, Fraction, Quantities, Quota, Tonnes


@attrs.frozen
class Step:
    """From this spawning biomass up, the harvest rate is this."""

    biomass: Tonnes
    rate: Fraction


@attrs.frozen
class UntilRebuilt:
    """The threshold and harvest rate that hold until the estimates show the stock rebuilt."""

    threshold: Tonnes
    rate: Fraction


@attrs.frozen(kw_only=True)
class SteppedRate:
    """A harvest rate on mature males that steps with spawning biomass.

    quota = min(rate x mature males, legal_cap x legal males) x mean legal weight

    The fishery closes if spawning biomass or mature females are at or below their thresholds, or
    if the quota is under the smallest (Zheng, Murphy and Kruse 1996; Zheng and Kruse 2002).
    """

    threshold: Tonnes
    female_threshold: Crabs = 0.0
    rate: Fraction
    steps: tuple[Step, ...] = ()
    legal_cap: Fraction
    smallest_quota: Tonnes = 0.0
    until_rebuilt: UntilRebuilt | None = None

    def __attrs_post_init__(self) -> None:
        if any(a.biomass >= b.biomass for a, b in itertools.pairwise(self.steps)):
            raise ValueError("list the steps from the lowest biomass to the highest.")

    @crabsim.hookimpl
    def control_rule(self, estimate: Quantities) -> Quota:
        biomass_t, legal_males = estimate["spawning_biomass_t"], estimate["legal_males"]
        rate = self.rate * (biomass_t > self.threshold)
        for step in self.steps:
            rate[(biomass_t >= step.biomass) & (biomass_t > self.threshold)] = step.rate
        if early := self.until_rebuilt:
            rate = np.where(estimate["rebuilt"], rate, early.rate * (biomass_t > early.threshold))
        crabs = np.minimum(rate * estimate["mature_males"], self.legal_cap * legal_males)
        quota_t = estimate["legal_biomass_t"] * (crabs / np.where(legal_males > 0, legal_males, 1))
        enough_females = estimate["mature_females"] > self.female_threshold
        return Quota(tonnes=quota_t * (enough_females & (quota_t >= self.smallest_quota)))
