"""What the names in a formula stand for: columns, the caller's variables, and built-ins."""

import builtins
import copy
import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data.formula.functions import BUILTINS

_HINTS = {
    "EntityEffects": " The model always has unit effects.",
    "TimeEffects": " For time effects, pass absorb= the time column, or add '| factor()'.",
    "log": " Write np.log.",
    "exp": " Write np.exp.",
    "sqrt": " Write np.sqrt.",
}


class Scope:
    """Resolves names, and records in ``bindings`` those that are not columns or built-ins.

    Parameters
    ----------
    columns : iterable
        The data's column names, which come before every other meaning except in a call.
    namespace : mapping, optional
        The caller's variables. A key may be dotted, as the keys of ``bindings`` are.
    closed : bool
        Whether ``namespace`` is an earlier ``bindings``, beyond which nothing is looked up.
    """

    def __init__(
        self, columns: Iterable[Any], namespace: Mapping[str, Any] | None, closed: bool
    ) -> None:
        self._closed = closed
        self._columns = [column for column in columns if isinstance(column, str)]
        # Python normalises accents and Greek letters in code, so the columns must be too.
        self._spelled = {unicodedata.normalize("NFKC", c): c for c in self._columns}
        self._spelled |= {column: column for column in self._columns}
        self._namespace = {} if namespace is None else namespace
        self.bindings: dict[str, Any] = {}

    def listing(self) -> str:
        """The columns, for a message."""
        return str(self._columns[:30]) + " and more" * (len(self._columns) > 30)

    def column(self, name: Any) -> str | None:
        """The column that a name means, if any."""
        if not isinstance(name, str):
            return None
        return self._spelled.get(name, self._spelled.get(unicodedata.normalize("NFKC", name)))

    def require(self, name: Any) -> str:
        """The column that a name must mean."""
        column = self.column(name)
        if column is None:
            close = difflib.get_close_matches(str(name), self._columns, 1)
            hint = _HINTS.get(str(name), f" Did you mean {close[0]!r}?" if close else "")
            # patsy reads gdp.growth as an attribute, and gdp-growth as two terms.
            if longer := [c for c in self._columns if re.match(rf"{re.escape(str(name))}\W", c)]:
                hint = f' Write a name that has symbols as Q("{longer[0]}").'
            raise ValueError(
                f"The formula names {name!r}, which is not in the data.{hint} The columns are "
                f"{self.listing()}."
            )
        return column

    def bind(self, parts: list[str], call: bool) -> Any:
        """The object that a dotted name means."""
        name, root = ".".join(parts), parts[0]
        if name in BUILTINS:
            # A variable that happens to be called C or scale does not hide the function.
            hides = name in self._namespace and callable(self._namespace[name]) == call
            if not hides or (call and name in ("C", "I")):
                return BUILTINS[name]
        if name in self._namespace:
            value = self._namespace[name]
        elif self._closed:
            raise ValueError(f"the formula names {name}, which is not known to be safe.")
        else:
            if root in self._namespace or root == "np":
                value = self._namespace.get(root, np)
            elif call and hasattr(builtins, root):
                value = getattr(builtins, root)
            else:
                self.require(root)
                raise ValueError(f"The formula calls {root!r}, which is a column, not a function.")
            self._refuse_data(root, value)
            try:
                for part in parts[1:]:
                    value = getattr(value, part)
            except AttributeError:
                raise ValueError(f"The formula names {name}, which does not exist.") from None
        self._refuse_data(name, value)
        if isinstance(value, list | dict | set | np.ndarray):
            value = copy.deepcopy(value)
        self.bindings[name] = value
        return value

    def _refuse_data(self, name: str, value: Any) -> None:
        if isinstance(value, pd.DataFrame | pd.Series):
            raise ValueError(
                f"The formula names {name!r}, which is a variable but not a column of the data. "
                f"Add it to the data, whose columns are {self.listing()}."
            )
