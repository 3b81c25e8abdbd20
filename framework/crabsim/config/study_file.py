"""The study file, and its crossing of stocks, scenarios and strategies into cases."""

import difflib
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from crabsim.catalog import Catalog
from crabsim.config.document import (
    BadValue,
    Document,
    Key,
    Origin,
    Table,
    as_text,
    dotted,
    leaves,
    nest,
    under,
)
from crabsim.config.files import read_toml
from crabsim.config.sources import Source, change, check_sources
from crabsim.config.stock_file import build_stock, read_stock
from crabsim.config.structure import structure
from crabsim.errors import InputError
from crabsim.study import MAX_CASES, Case, Settings, Study, check_size

_OVERRIDE = Origin("--set")


@attrs.frozen(kw_only=True)
class _StudyFile(Settings):
    stocks: list[str]
    title: str = ""
    set: dict[str, Any] = attrs.Factory(dict)
    scenarios: dict[str, dict[str, Any]] = attrs.Factory(dict)
    strategies: dict[str, dict[str, Any]] = attrs.Factory(dict)
    sources: list[Source] = attrs.Factory(list)


@attrs.frozen
class _Variant:
    """A scenario or a strategy: its name and the changes that it makes, with their origins."""

    name: str
    changes: tuple[tuple[Table, Origin], ...] = ()


def load_study(name_or_path: str, overrides: Mapping[str, Any], catalog: Catalog) -> Study:
    """Read a study, apply overrides to it or to its stocks, and check every case."""
    path = catalog.find("study", name_or_path, Path())
    document = Document(read_toml(path), Origin(str(path)))
    if {"sexes", "based_on"} & document.table.keys():
        raise InputError(
            f'{path}: this is a stock file. Name it in a study file, as stocks = ["{path.name}"].'
        )
    to_stocks = {}
    for key, value in leaves(overrides):
        if _is_for_study(key):
            document = document.override(nest(key, value), Origin("override"))
        else:
            to_stocks[dotted(key)] = value
    with document.blame():
        file = structure(document.table, _StudyFile)
        scenarios = _variants(document, "scenarios", "base", to_stocks)
        strategies = _variants(document, "strategies", "default", to_stocks)
        stocks = _read_stocks(file, catalog, path.parent)
    settings = Settings(**{name: getattr(file, name) for name in attrs.fields_dict(Settings)})
    check_size(str(path), len(stocks) * len(scenarios) * len(strategies), settings)

    shared = (file.set, Origin(str(path), ("set",)))
    cases = []
    for name, scenario, strategy in itertools.product(stocks, scenarios, strategies):
        stock = stocks[name]
        for changes, origin in (shared, *scenario.changes, *strategy.changes):
            stock = change(stock, changes, origin, file.sources)
        stock = change(stock, to_stocks, _OVERRIDE, [])
        built = build_stock(name, stock, catalog)
        cases.append(Case(built, scenario.name, strategy.name, stock.table))
    varied = {
        dotted(key)
        for variant in (*scenarios, *strategies)
        for changes, origin in variant.changes
        for key, _ in leaves(changes)
        if origin.key[-1] != "grid"
    }
    with document.blame():
        tables = (case.table for case in cases)
        check_sources(file.sources, {key for table in tables for key, _ in leaves(table)})
    notes = [
        f"{key} is overridden in every case, also where a scenario or strategy sets it."
        for key in to_stocks
        if key in varied
    ]
    return Study(path.stem, file.title, settings, tuple(cases), tuple(notes))


def _is_for_study(key: Key) -> bool:
    """Whether an override is meant for the study, perhaps misspelt, and not for its stocks."""
    names = attrs.fields_dict(_StudyFile)
    if len(key) > 1:
        return key[0] in names
    return (
        bool(difflib.get_close_matches(str(key[0]), attrs.fields_dict(Settings), cutoff=0.7))
        or key[0] in names
    )


def _read_stocks(file: _StudyFile, catalog: Catalog, folder: Path) -> dict[str, Document]:
    if not file.stocks:
        raise BadValue(("stocks",), "name at least one stock.")
    stocks = {}
    for index, name_or_path in enumerate(file.stocks):
        with under("stocks", index):
            catalog.locate("stock", name_or_path, folder)
            name, document = read_stock(name_or_path, catalog, folder)
            if name in stocks:
                raise ValueError(f"a stock called '{name}' is already in the list. Rename one.")
        stocks[name] = document
    return stocks


def _variants(study: Document, kind: str, default: str, pinned: Table) -> list[_Variant]:
    """Each named table is one variant or, if it has a grid, one for each point of the grid."""
    variants: dict[str, _Variant] = {}
    for name, table in (study.table.get(kind) or {default: {}}).items():
        key, changes = (kind, name), dict(table)
        place = study.origin_of(key).place
        with under(*key):
            if not name.strip() or not name.isprintable():
                raise ValueError("a name must have visible characters and no control characters.")
            axes = _axes(changes.pop("grid", {}), pinned)
            if (count := len(variants) + math.prod(map(len, axes.values()))) > MAX_CASES:
                raise ValueError(f"makes {count:,} {kind}; the limit is {MAX_CASES:,} cases.")
            for values in itertools.product(*axes.values()):
                point = dict(zip(axes, values, strict=True))
                label = f"{name}[{_label(point)}]" if point else name
                if label in variants:
                    raise ValueError(f"makes '{label}' twice. Remove the repeated value.")
                on_grid = {dotted(k): v for k, v in point.items() if dotted(k) not in pinned}
                layers = (changes, Origin(place, key)), (on_grid, Origin(place, (*key, "grid")))
                variants[label] = _Variant(label, layers)
    return list(variants.values())


def _axes(grid: object, pinned: Table) -> dict[Key, list[Any]]:
    """The values along each axis. An override of an axis's key leaves it that one value."""
    with under("grid"):
        axes = dict(leaves(structure(grid, dict[str, Any])))
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise BadValue(("grid", *key), "must be a list of the values to try, as [0.1, 0.2].")
        if dotted(key) in pinned:
            axes[key] = [pinned[dotted(key)]]
    return axes


def _label(point: Mapping[Key, Any]) -> str:
    last = [key[-1] for key in point]
    return ", ".join(
        f"{key[-1] if last.count(key[-1]) == 1 else dotted(key)}="
        f"{value if isinstance(value, str) else as_text(value)}"
        for key, value in point.items()
    )
