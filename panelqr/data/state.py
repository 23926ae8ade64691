"""A design as JSON and plain arrays. Only the source and the recipe are kept: the rest follows."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from panelqr import limits
from panelqr._checks import integer, one_of
from panelqr.data.formula.parser import Effect, Formula, parse
from panelqr.data.formula.safety import SAFE_FUNCTIONS, require_safe, safe_name
from panelqr.data.frames.calendar import Calendar
from panelqr.data.frames.labels import Arrays, decode, encode, pack, unpack
from panelqr.data.frames.table import Table
from panelqr.data.recipe import RESPONSES, Program, Recipe
from panelqr.data.source import Source
from panelqr.exceptions import StorageError

VERSION = 1


def _binding(value: Any) -> dict[str, Any]:
    if name := safe_name(value):
        return {"function": name}
    try:
        return {"constant": encode(value)}
    except StorageError:
        return {"supplied": True}


def dump(source: Source, recipe: Recipe, program: Program) -> tuple[dict[str, Any], Arrays]:
    """The state of a design. A formula that could not be loaded is refused now."""
    for expression in (*program.expressions, *program.labels):
        require_safe(expression)
    table, formula = source.table, recipe.formula
    arrays = {
        "unit": table.unit.copy(),
        "period": table.period.copy(),
        "weights": source.weights.copy(),
        "place": source.place.copy(),
        **{f"cluster{k}": codes.copy() for k, codes in enumerate(source.clusters.values())},
    }
    meta = {
        "version": VERSION,
        "formula": formula.text,
        "outcome": formula.outcome,
        "terms": [list(term) for term in formula.terms],
        "drivers": None if formula.drivers is None else list(formula.drivers),
        "effects": [[name, list(variables)] for name, variables in formula.effects],
        "omitted": [list(term) for term in formula.omitted],
        "bindings": {name: _binding(value) for name, value in recipe.bindings.items()},
        "projection": recipe.projection and list(recipe.projection),
        "window": recipe.window and list(recipe.window),
        "columns": [
            [name, pack(values, f"column{k}", arrays)]
            for k, (name, values) in enumerate(table.columns.items())
        ],
        "index": pack(source.index, "index", arrays),
        "entities": pack(source.entities, "entities", arrays),
        "calendar": asdict(source.calendar) | {"holidays": list(source.calendar.holidays)},
        "entity_name": encode(source.entity_name),
        "time_name": encode(source.time_name),
        "unlabelled": source.unlabelled,
        "clusters": list(source.clusters),
    }
    return meta, arrays


def _bindings(stored: dict[str, Any], functions: Mapping[str, Any]) -> dict[str, Any]:
    needed = [name for name, how in stored.items() if "supplied" in how and name not in functions]
    if needed:
        example = ", ".join(f"{name!r}: {name}" for name in needed)
        raise StorageError(
            f"The formula uses {', '.join(needed)}, and a file holds no code. Supply it when "
            f"loading, with functions={{{example}}}."
        )
    bindings = {}
    for name, how in stored.items():
        if "supplied" in how:
            bindings[name] = functions[name]
        elif "function" in how:
            if how["function"] not in SAFE_FUNCTIONS:
                raise StorageError(
                    f"The formula's {name} stands for {how['function']}, which is not known to be "
                    "safe, so the file is not loaded. Fit and save the model again without it."
                )
            bindings[name] = SAFE_FUNCTIONS[how["function"]]
        else:
            bindings[name] = decode(how["constant"])
    return bindings


def _formula(meta: Mapping[str, Any]) -> Formula:
    terms = tuple(tuple(term) for term in meta["terms"])
    drivers = None if meta["drivers"] is None else tuple(meta["drivers"])
    effects = tuple(Effect(str(name), tuple(variables)) for name, variables in meta["effects"])
    omitted = tuple(tuple(term) for term in meta["omitted"])
    formula = Formula(meta["formula"], meta["outcome"], terms, drivers, effects, omitted)
    if formula.text is not None:
        # The formula that a summary shows must be the one that is evaluated.
        parsed = parse(formula.text)
        same = (parsed.outcome, parsed.drivers) == (formula.outcome, drivers)
        if not (same and {*terms, *omitted} <= set(parsed.terms)):
            raise ValueError("its formula and its terms disagree")
    return formula


def _source(meta: Mapping[str, Any], arrays: Arrays) -> Source:
    columns = {}
    for k, (name, stored) in enumerate(meta["columns"]):
        values = unpack(stored, f"column{k}", arrays)
        columns[name] = pd.Series(values.array, dtype=values.dtype)
    unit, period, place = (np.array(arrays[key], np.int64) for key in ("unit", "period", "place"))
    weights, index = np.array(arrays["weights"], float), unpack(meta["index"], "index", arrays)
    entities = unpack(meta["entities"], "entities", arrays)
    clusters = {
        str(name): np.array(arrays[f"cluster{k}"], np.int64)
        for k, name in enumerate(meta["clusters"])
    }
    parts = unit, period, place, weights, index, *columns.values(), *clusters.values()
    sizes = {len(part) for part in parts}
    if len(sizes) > 1 or unit.min() < 0 or unit.max() >= len(entities) or period.min() < 0:
        raise ValueError("its arrays do not fit together")
    limits.check(int(period.max()), limits.MAX_PERIODS, "The calendar's length", "")
    if (np.diff((unit << 32) + period) <= 0).any():
        raise ValueError("its rows are out of order")
    calendar = Calendar(**{**meta["calendar"], "holidays": tuple(meta["calendar"]["holidays"])})
    integer("The calendar's decimals", calendar.decimals, 0, 6)
    for name in ("start", "step", "offset"):
        integer(f"The calendar's {name}", getattr(calendar, name), -(2**63))
    names = decode(meta["entity_name"]), decode(meta["time_name"])
    table = Table(columns, unit, period)
    rest = *names, meta["unlabelled"], clusters
    return Source(table, weights, index, place, entities, calendar, *rest)


def load(
    meta: Mapping[str, Any], arrays: Arrays, functions: Mapping[str, Any]
) -> tuple[Source, Recipe]:
    """The source and the recipe of a stored design, checked before any of it is evaluated."""
    if meta["version"] != VERSION:
        raise StorageError(f"The data are stored in format {meta['version']}. Upgrade panelqr.")
    source, formula = _source(meta, arrays), _formula(meta)
    bindings = _bindings(meta["bindings"], functions)
    program = Program(formula, source.table.columns, bindings, closed=True)
    for expression in (*program.expressions, *program.labels):
        require_safe(expression)
    projection = window = None
    if meta["projection"]:
        horizon = integer("horizon", meta["projection"][0], 0, limits.MAX_PERIODS_AHEAD)
        projection = horizon, one_of("response", meta["projection"][1], RESPONSES)
    if meta["window"]:
        window = int(meta["window"][0]), int(meta["window"][1])
    return source, Recipe(formula, bindings, projection, window)
