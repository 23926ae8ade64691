"""Linear constraints on the coefficients, in patsy's notation."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy

from panelqr import limits


def _respelled(text: str, terms: Sequence[str]) -> str:
    """patsy names ``I(x**2)`` with spaces, and would know it by no other spelling."""
    limits.check(len(text), limits.MAX_FORMULA_LENGTH, "A constraint's length", "Shorten it.")
    coded = sorted((term for term in terms if "(" in term and term not in text), key=len)
    for term in reversed(coded):
        pattern = " *".join(map(re.escape, term.replace(" ", "")))
        text = re.sub(pattern, term.replace("\\", r"\\"), text)
    return text


@limits.brief_errors
def linear_constraints(given: Any, terms: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and q in ``R b = q``, from text, a list of texts, a mapping, R, or the pair (R, q)."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
        given = [_respelled(each, terms) for each in given]
    try:
        found = patsy.DesignInfo(list(terms)).linear_constraint(given)
    except (patsy.PatsyError, AssertionError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot read the constraints: {error}\nWrite them as in '{terms[-1]} = 0', with "
            f"commas between several. The terms are {list(terms)}."
        ) from None
    both = np.hstack([found.coefs, found.constants])
    if not (np.isfinite(both).all() and found.coefs.any(axis=1).all()):
        raise ValueError("Each constraint must involve a term, and hold only finite numbers.")
    size = np.abs(both).max(axis=0)
    both = both / np.where(size > 0, size, 1)
    if np.linalg.matrix_rank(both) > np.linalg.matrix_rank(both[:, :-1]):
        raise ValueError("The constraints contradict each other. Test them one at a time.")
    return found.coefs, found.constants[:, 0]
