"""Assessment methods, and what a plugin needs to add one or to refit inside a simulation."""

from crabsim.fitting.csa import CatchSurveyAnalysis
from crabsim.fitting.lba import LengthBasedAnalysis
from crabsim.fitting.lpa import LengthBasedPopulationAnalysis
from crabsim.fitting.problem import (
    Biology,
    Data,
    Estimates,
    Group,
    Parameter,
    Problem,
    Values,
)
from crabsim.fitting.refit import Refitter
from crabsim.fitting.solver import solve as solve  # not among the names that plugins may rely on
from crabsim.fitting.stock_recruit import StockRecruit

__all__ = [
    "Biology",
    "CatchSurveyAnalysis",
    "Data",
    "Estimates",
    "Group",
    "LengthBasedAnalysis",
    "LengthBasedPopulationAnalysis",
    "Parameter",
    "Problem",
    "Refitter",
    "StockRecruit",
    "Values",
]
