"""The figures of a fit, by its number."""

from matplotlib.figure import Figure

from crabsim.api.common import PathLike
from crabsim.defaults import DEFAULT_DB
from crabsim.figures import of_fit
from crabsim.reporting.measures import Units
from crabsim.reporting.stored_fit import StoredFit


def estimates(fit: int, *, units: Units = "t", db: PathLike = DEFAULT_DB) -> Figure:
    """Biomass, legal males and recruits by year, with their 95% intervals."""
    return of_fit.estimates(StoredFit.read(fit, db, units))


def observed_and_fitted(fit: int, *, units: Units = "t", db: PathLike = DEFAULT_DB) -> Figure:
    """The observations beside what the fit expects, in total and by stage or size."""
    return of_fit.observed_and_fitted(StoredFit.read(fit, db, units))


def residuals(fit: int, *, units: Units = "t", db: PathLike = DEFAULT_DB) -> Figure:
    """The residuals by size and year."""
    return of_fit.residuals(StoredFit.read(fit, db, units))


def stock_recruit(fit: int, *, units: Units = "t", db: PathLike = DEFAULT_DB) -> Figure:
    """Recruits against the spawning biomass that they came from, with the curve if there is one."""
    return of_fit.stock_recruit(StoredFit.read(fit, db, units))


def retrospective(fit: int, *, units: Units = "t", db: PathLike = DEFAULT_DB) -> Figure:
    """The estimates as each earlier year's data would have given them, with Mohn's rho."""
    return of_fit.retrospective(StoredFit.read(fit, db, units))
