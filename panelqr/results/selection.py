"""From the names that a user gives to positions in the arrays."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data import Design


def entity_index(design: Design) -> pd.Index:
    """The units' labels."""
    return pd.Index(design.entities, name=design.entity_name)


def term_index(design: Design) -> pd.Index:
    """The coefficients' labels."""
    return pd.Index(design.terms, name="term")


def _bare(term: str) -> str:
    """A term without its ``Q()``, or without the spaces that patsy puts into code."""
    if quoted := re.fullmatch(r"""Q\((["'])([^"']*)\1\)""", term):
        return quoted[2]
    return term.replace(" ", "") if "(" in term else term


def term_position(design: Design, term: Any) -> int:
    """The column of a coefficient, or of a formula term that has only one."""
    terms = list(design.terms)
    if not isinstance(term, str):
        raise TypeError(f"Name one term of {terms} as text, not {term!r}.")
    if term in terms:
        return terms.index(term)
    columns = np.arange(len(terms))[design.term_columns.get(term, [])]
    if not len(columns):
        columns = np.flatnonzero([_bare(name) == _bare(term) for name in terms])
    if len(columns) == 1:
        return int(columns[0])
    if len(columns):
        raise ValueError(
            f"{term!r} has several columns. Name one of {[terms[k] for k in columns]}."
        )
    if term in design.driver_names:
        raise ValueError(
            f"{term!r} drives the factor and has no path. The terms are {terms}. To set a driver, "
            "use forecast(scenario=...)."
        )
    raise ValueError(f"Unknown term {term!r}. Choose from {terms}.")


def _unknown_unit(label: Any, labels: pd.Index) -> ValueError:
    by_text = {str(each): each for each in labels.tolist()}
    close = [by_text[text] for text in get_close_matches(str(label), by_text)]
    hint = f"Did you mean one of {close}?" if close else f"They begin {labels[:8].tolist()}."
    return ValueError(f"{label!r} is not among the {len(labels)} fitted units. {hint}")


def unit_positions(design: Design, entity: Any) -> np.ndarray:
    """The positions of one unit, of a list of units, or of all if ``entity`` is None."""
    labels = entity_index(design)
    if entity is None:
        return np.arange(len(labels))
    if isinstance(entity, Mapping):
        raise TypeError("entity is a unit or a list of units. Pass a mapping as weights=.")
    single = not pd.api.types.is_list_like(entity) or (
        isinstance(entity, tuple) and entity in labels
    )
    wanted = [entity] if single else list(entity)
    if not wanted:
        raise ValueError("entity is empty. Name at least one unit, or pass None for all.")
    places = {label: place for place, label in enumerate(labels)}
    for label in wanted:
        if label not in places:
            raise _unknown_unit(label, labels)
    positions = np.array([places[label] for label in wanted])
    repeated = pd.Index(positions).duplicated()
    if repeated.any():
        raise ValueError(f"entity names {wanted[repeated.argmax()]!r} twice.")
    return positions


def unit_shares(design: Design, entity: Any, weights: Any) -> np.ndarray | None:
    """Each unit's share in a group's average, or None for the plain average of the whole panel."""
    labels, positions = entity_index(design), unit_positions(design, entity)
    if weights is None:
        values = np.ones(len(positions))
    elif isinstance(weights, Mapping | pd.Series):
        if isinstance(weights, pd.Series) and not weights.index.is_unique:
            raise ValueError("weights must hold one value for each unit, and its labels repeat.")
        given = dict(weights.items())
        missing = [label for label in labels[positions].tolist() if label not in given]
        if missing:
            raise ValueError(
                f"weights has no value for {missing[0]!r}. Give one for every unit averaged, or "
                "name the group with entity=."
            )
        values = np.array([given[label] for label in labels[positions]], dtype=float)
    else:
        values = np.asarray(weights, dtype=float)
        # Without names on either side, the order of the units would be a guess.
        if entity is None or isinstance(entity, set) or values.shape != positions.shape:
            raise ValueError(
                "weights must map units to numbers, or match a list given as entity= in length."
            )
    if not (np.isfinite(values).all() and (values >= 0).all() and values.sum() > 0):
        raise ValueError("weights must be finite and nonnegative, and not all zero.")
    if len(positions) == len(labels) and np.ptp(values) == 0:
        return None
    shares = np.zeros(len(labels))
    shares[positions] = values / values.sum()
    return shares
