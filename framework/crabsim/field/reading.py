"""What field files share: units in column names, missing-value codes, and catches of zero."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import attrs
import polars as pl

from crabsim.errors import InputError, suggest
from crabsim.parameters import Range
from crabsim.tables import Column, ReadOptions, Source, Table, codes, read_table
from crabsim.units import TONNES_PER_LB

Allowance: TypeAlias = Literal["nines", "single-samples", "unmatched-specimens", "unsampled-strata"]
log = logging.getLogger("crabsim")

UNDATED = 0  # the year of a file that has none, so that every frame can be grouped by year
KM2 = {"km2": 1.0, "nmi2": 1.852**2, "ha": 1e-2, "m2": 1e-6}
METRES = {"m": 1.0, "fathoms": 1.8288}
TONNES = {"t": 1.0, "kg": 1e-3, "g": 1e-6, "lb": TONNES_PER_LB}
_NINES = [999, 999.9, 999.99, 9_999, 9_999.9, 99_999, 999_999]


@attrs.frozen
class Measure:
    """A quantity that is read only from a column that names its unit, such as ``area_nmi2``.

    The frame holds it in the first of the ``units``, which is also that of ``most``.
    """

    stem: str
    units: Mapping[str, float]
    aliases: Sequence[str] = ()
    most: float | None = None
    positive: bool = False
    blanks: bool = False

    @property
    def role(self) -> str:
        return f"{self.stem}_{next(iter(self.units))}"

    def columns(self) -> list[Column]:
        return [
            Column(
                f"{self.stem}_{unit}",
                aliases=[f"{alias}_{unit}" for alias in self.aliases],
                required=False,
                minimum=0,
                maximum=self.most and self.most / factor,
                blanks=self.blanks,
            )
            for unit, factor in self.units.items()
        ]


def label(role: str, aliases: str = "", *, key: bool = False, blanks: bool = False) -> Column:
    """An optional column of names or codes."""
    return Column(role, "text", aliases.split(), required=False, key=key, blanks=blanks)


def amount(role: str, aliases: str = "", *, blanks: bool = False) -> Column:
    """An optional column of numbers that are 0 or more."""
    return Column(role, aliases=aliases.split(), required=False, minimum=0, blanks=blanks)


def required(column: Column) -> Column:
    return attrs.evolve(column, required=True)


def keyed(*columns: Column) -> list[Column]:
    return [attrs.evolve(column, key=True) for column in columns]


YEAR = Column("year", "whole", codes.NAMES["year"], required=False, minimum=1, maximum=9999)
STRATUM = label("stratum", "stratum_name stratum_id stratum_code strata")
STATION = label("station", "station_id gis_station")
VESSEL = label("vessel", "vessel_id vessel_code")
HAUL = label("haul", "haul_id haul_number hauljoin tow tow_id")
POT = label("pot", "pot_id pot_number trap trap_id string string_id")
POTS = amount("pots", "pots_sampled sampled_pots n_pots traps obs_effort")
GROUP = label("group", "size_group category mat_sex sex")
COUNT = amount("count", "crabs crab_num number n_crabs")
POSITION = (
    Column("lat", "number", ("latitude", "lat_dd", "mid_latitude"), False, -90, 90),
    Column("lon", "number", ("longitude", "long", "lon_dd", "mid_longitude"), False, -180, 360),
    Column("x_km", required=False),
    Column("y_km", required=False),
)


Wanted: TypeAlias = Sequence[Column | Measure]


@attrs.frozen
class Reader:
    """Reads the files of one estimate, with what the user said about them."""

    options: ReadOptions | None
    allow: Collection[Allowance]

    def __attrs_post_init__(self) -> None:
        for word in [self.allow] if isinstance(self.allow, str) else self.allow:
            if word not in get_args(Allowance):
                raise InputError(
                    f"--allow cannot be '{word}'. {suggest(word, get_args(Allowance))}"
                )

    def read(self, source: Source, file: str, wanted: Wanted) -> Table:
        """Read a file, report how, and convert its measures."""
        options = (self.options or ReadOptions()).for_file(file)
        if options.unit or options.sum_over:
            raise InputError("unit and sum_over do not apply to field files. Leave them out.")
        columns = [c for w in wanted for c in (w.columns() if isinstance(w, Measure) else [w])]
        table = read_table(source, columns, options)
        for note in table.notes:
            log.warning(note)
        if isinstance(source, pl.DataFrame):
            table = attrs.evolve(table, name=f"the {file} frame")
        for column in columns:
            if column.kind == "number" and column.role in table.frame:
                self._check_nines(table, column.role)
        for measure in wanted:
            if isinstance(measure, Measure):
                table = _converted(table, measure, chosen=options.columns)
        # A workbook may hold stratum 11 as 11.0, where another file has 11.
        frame = table.frame.with_columns(pl.col(pl.String).str.replace(r"^(-?\d+)\.0+$", "$1"))
        return attrs.evolve(table, frame=frame)

    def _check_nines(self, table: Table, role: str) -> None:
        """A code is chosen to lie beyond the data, so one among larger values may well be real."""
        nines = pl.col(role).abs().is_in([float(code) for code in _NINES])
        if "nines" in self.allow or role in ("x_km", "y_km"):
            return
        text = "looks like a code for a missing value. If it is, leave the row out with --where"
        extreme = pl.col(role).abs() == pl.col(role).abs().max()
        refuse(table, nines & extreme, role, f"{text}; if it is real, give --allow nines.")
        if (rows := table.frame.filter(nines)).height:
            log.warning(f"{_cell(table, rows, role)} {text}. Rows kept like it: {rows.height}.")


def _converted(table: Table, measure: Measure, chosen: Collection[str]) -> Table:
    factors = {f"{measure.stem}_{unit}": factor for unit, factor in measure.units.items()}
    found = [role for role in factors if role in table.frame]
    if not found:
        return table
    role, *others = [role for role in found if role in chosen] or found
    if others:
        raise InputError(
            f"{table.name}: both '{table.headers[role]}' and '{table.headers[others[0]]}' give "
            f"{measure.stem}. Choose with --column {role}={table.headers[role]}."
        )
    if measure.positive:
        refuse_zero(table, role)
    frame = table.frame.drop(found).with_columns(
        (table.frame[role] * factors[role]).alias(measure.role)
    )
    headers = table.headers | {measure.role: table.headers[role]}
    return attrs.evolve(table, frame=frame, headers=headers)


def _cell(table: Table, rows: pl.DataFrame, role: str) -> str:
    value = rows[role][0]
    shown = f"'{value:.12g}'" if isinstance(value, float) else f"'{value}'"
    place = f"{table.name}, row {rows['row'][0]}, column '{table.headers[role]}'"
    return f"{place}: {'a blank cell' if value is None else shown}"


def refuse(table: Table, bad: pl.Expr | pl.Series, role: str, text: str) -> None:
    """Raise at the first bad row, if there is one. The text follows the cell's value."""
    if (rows := table.frame.filter(bad).sort("row")).height:
        more = f" Rows like it: {rows.height:,}." if rows.height > 1 else ""
        raise InputError(f"{_cell(table, rows, role)} {text}{more}")


def refuse_zero(table: Table, role: str) -> None:
    text = "must be above 0. Correct it, or leave the row out with --where."
    refuse(table, pl.col(role) == 0, role, text)


def need(table: Table, wanted: Column | Measure, why: str = "") -> None:
    """Refuse a table that lacks a column, which is optional in other uses."""
    if wanted.role not in table.frame:
        roles = [c.role for c in (wanted.columns() if isinstance(wanted, Measure) else [wanted])]
        units = f" The role gives the unit: {', '.join(roles)}." if len(roles) > 1 else ""
        raise InputError(
            f"{table.name}: found no column for {wanted.role}{why}. "
            f"Name it with --column {wanted.role}=NAME.{units}"
        )


def need_alike(first: Table, second: Table, *roles: str) -> None:
    """Refuse two files that are to be matched, if only one of them is divided by a role."""
    for one, other in (first, second), (second, first):
        for role in roles:
            if role in one.headers and role not in other.headers:
                raise InputError(
                    f"{other.name}: found no column for {role}, which {one.name} has. "
                    f"Name it with --column {role}=NAME, or give --assume {role}=VALUE for it."
                )


def check_option(flag: str, value: float | None, allowed: Range) -> None:
    try:
        if value is not None:
            allowed.check(value)
    except ValueError as error:
        raise InputError(f"{flag} {value:g}: {error}") from None


def present(frame: pl.DataFrame, *roles: str) -> list[str]:
    return [role for role in roles if role in frame]


def described(key: Mapping[str, Any]) -> str:
    """Such as "year 2008, stratum 11"."""
    parts = [f"{role} {value}" for role, value in key.items() if (role, value) != ("year", UNDATED)]
    return ", ".join(parts) or "the survey"


def dated(table: Table) -> Table:
    if "year" in table.frame:
        return table
    return attrs.evolve(table, frame=table.frame.with_columns(year=pl.lit(UNDATED, pl.Int64)))


def finished(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Sort a result, and take away a year that the file did not give."""
    frame = frame.sort(keys, maintain_order=True).fill_nan(None)
    return frame.drop("year") if (frame["year"] == UNDATED).all() else frame


def with_zeros(table: Table, unit: str, catches: Sequence[str], within: Sequence[str]) -> Table:
    """One row for each haul or pot (the ``unit``) and each group that is listed ``within`` a year.

    Files often list only what was caught. Without the zeros, every mean would be too high.
    """
    frame = table.frame
    groups = present(frame, "group")
    if unit not in frame:
        cell = [*within, *present(frame, "stratum")]
        rows = frame.group_by(cell).agg(pl.col(groups or "year").unique_counts().alias("rows"))
        listed = frame.group_by(within).agg(pl.col(groups or "year").n_unique().alias("groups"))
        uneven = (pl.col("rows").list.n_unique() > 1) | (
            pl.col("rows").list.len() < pl.col("groups")
        )
        if (bad := rows.join(listed, on=within).filter(uneven).sort(cell)).height:
            raise InputError(
                f"{table.name}: the groups have different numbers of rows in "
                f"{described(bad.select(cell).row(0, named=True))}, so catches of zero may be "
                f"missing. Add them, or name the column of {unit}s with --column {unit}=NAME."
            )
        return table
    identity = [*within, *present(frame, "vessel"), unit]
    if unit == "pot":  # pots are often numbered afresh at each station
        identity += present(frame, "stratum", "station")
    text = "is listed twice. Remove one row, or name what parts them with --column group=NAME."
    refuse(table, ~pl.struct(*identity, *groups).is_first_distinct(), unit, text)
    if not groups:
        return table
    catches = present(frame, *catches)
    shared = [role for role in frame.columns if role not in (*catches, "group", "row")]
    for role in shared:
        differs = pl.col(role).ne_missing(pl.col(role).first().over(identity))
        if role not in identity:
            refuse(table, differs, role, f"differs from an earlier row of this {unit}. Correct it.")
    units = frame.unique(identity, keep="first", maintain_order=True).select(*shared, "row")
    full = (
        units.join(frame.select(*within, "group").unique(maintain_order=True), on=within)
        .join(frame.select(*identity, "group", *catches), on=[*identity, "group"], how="left")
        .with_columns(pl.col(catches).fill_null(0))
        .sort("row", "group")
    )
    if added := full.height - frame.height:
        log.warning(f"{table.name}: Added {added:,} catches of zero, for groups a {unit} lacks.")
    return attrs.evolve(table, frame=full)
