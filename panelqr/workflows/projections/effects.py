"""The effect of a column of the data, at each horizon of some projections."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ColumnEffects:
    """The part of :class:`ProjectionResults` that follows a column through its terms."""

    def marginal_effects(
        self: Any,
        column: str,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        *,
        coverage: float = 0.9,
    ) -> pd.DataFrame:
        """The effect of a column, through every term that uses it.

        Parameters
        ----------
        column, at, by, coverage
            As in :meth:`panelqr.PanelQuantRegResults.marginal_effects`. The column's lags move with
            it, so for a single shock whose lags are controls, use :meth:`dirf`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, with the horizon first in the index.
        """
        return self._stack(lambda each: each.marginal_effects(column, at, by, coverage=coverage))

    def plot_marginal_effects(
        self: Any,
        column: str,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        *,
        horizon: int | None = None,
        **options: Any,
    ) -> "Figure":
        """Plot a column's effect over its range, at one horizon.

        Parameters
        ----------
        column, at, by
            As in :meth:`marginal_effects`.
        horizon : int, optional
            By default, the first.
        **options
            ``tau``, ``coverage`` and ``ax``, as in
            :meth:`panelqr.PanelQuantRegResults.plot_marginal_effects`.

        Returns
        -------
        Figure
        """
        results = self[self.horizons[0] if horizon is None else horizon]
        return results.plot_marginal_effects(column, at, by, **options)
