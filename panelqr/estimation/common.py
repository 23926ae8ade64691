"""The terms that have one path for all units: finding them, and reading their draws."""

from typing import Any

import numpy as np

from panelqr.data import Design


def _spelling(term: str) -> tuple[str, ...]:
    """A term whatever its spaces and quotes, and the order of a product's parts."""
    parts = term.replace(" ", "").replace('"', "'").split(":")
    return tuple(sorted(p[3:-2] if p.startswith("Q('") and p.endswith("')") else p for p in parts))


def common_terms(design: Design, common: bool | list[str]) -> np.ndarray:
    """The positions of the columns that ``common=`` names."""
    if isinstance(common, bool):
        return np.arange(1, len(design.terms) if common else 1)
    columns = {name: [k] for k, name in enumerate(design.terms)} | dict(design.term_columns)
    columns.pop("Intercept", None)
    columns = {name: [] for name in design.omitted} | columns
    spelt = {_spelling(name): positions for name, positions in columns.items()}
    found: set[int] = set()
    for term in common:
        positions = columns.get(term, spelt.get(_spelling(term)))
        if positions is None:
            slopes = [name for name in design.term_columns if name != "Intercept"]
            why = "Every unit has its own intercept" if term == "Intercept" else "It is no term"
            raise ValueError(f"common names {term!r}. {why}. The slopes are {slopes}.")
        found.update(positions)
    return np.array(sorted(found - {0}), int)


class UnitPaths(np.lib.mixins.NDArrayOperatorsMixin):
    """The units' paths for all p terms, read as an array though only the varying ones are held.

    Indexing gives a plain array, with the common terms filled in for just the part asked for.

    Parameters
    ----------
    own, shared : ndarray of shapes (..., N, L, q) and (..., 1, L, p)
        The varying terms' paths, and paths of which the other terms' are every unit's.
    varying : ndarray of shape (q,)
        The varying terms' positions.
    """

    def __init__(self, own: np.ndarray, shared: np.ndarray, varying: np.ndarray) -> None:
        self._own, self._shared, self._varying = own, shared, varying
        self.shape = (*own.shape[:-1], shared.shape[-1])
        self.ndim, self.size, self.dtype = own.ndim, int(np.prod(self.shape)), shared.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        shared = np.broadcast_to(self._shared, self.shape)[key]
        if not any(each is None or each is ... or np.ndim(each) > 1 for each in key) and (
            len(key) < self.ndim
        ):
            values = np.array(shared, order="C")
            values[..., self._varying] = self._own[key]
            return values
        # Any other key may reach the terms' axis, so each entry is looked up by its position.
        places = np.full(self.shape[-1], -1)
        places[self._varying] = np.arange(len(self._varying))
        *axes, place = (
            np.broadcast_to(each, self.shape)[key]
            for each in (*np.indices(self.shape, sparse=True)[:-1], places)
        )
        return np.where(place < 0, shared, self._own[*axes, place])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        plain = (each[:] if isinstance(each, UnitPaths) else each for each in inputs)
        return getattr(ufunc, method)(*plain, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self[:], name)

    def reshape(self, *shape: Any) -> Any:
        """As an array's. Merging the axes of draws fills nothing in."""
        if shape[-3:] != self.shape[-3:]:
            return self[:].reshape(*shape)
        own, shared = (a.reshape(*shape[:-3], *a.shape[-3:]) for a in (self._own, self._shared))
        return UnitPaths(own, shared, self._varying)
