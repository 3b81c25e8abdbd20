"""Fill the template."""

import importlib.metadata
from collections.abc import Sequence

import jinja2

from crabsim.api.common import PathLike
from crabsim.reporting.assumptions import TAGS
from crabsim.reporting.measures import Units, mass_unit
from crabsim.reporting.run_section import run_section


def page(runs: Sequence[int], fits: Sequence[int], units: Units, db: PathLike) -> str:
    """The whole report as HTML."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("crabsim.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = "{:,}".format
    templates.globals["tags"] = TAGS
    return templates.get_template("report.html").render(
        unit=mass_unit(units).name,
        runs=[run_section(run, units, db) for run in runs],
        fits=[],
        version=importlib.metadata.version("crabsim"),
    )
