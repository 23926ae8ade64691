"""One level of a fit, shaped like a statsmodels regression result."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from panelqr.estimation.fit import Fit
from panelqr.forecasting.rows import outcome_name
from panelqr.results.estimates import group_paths
from panelqr.results.goodness import pseudo_rsquared
from panelqr.results.habits import guided, outside
from panelqr.results.intervals import pointwise
from panelqr.results.levels import level_weights
from panelqr.results.tables.extractor import introduce


@guided
class QuantileView:
    """The panel-average coefficients at one level, as ``summary_col`` and maketables take them.

    Attributes
    ----------
    tau : float
        The level.
    params, bse, tvalues : Series
        The posterior mean, the standard deviation, and their ratio.
    nobs : int
        The number of rows used.
    cov_type : str
        The fit's ``intervals``.
    """

    def __init__(self, fit: Fit, tau: float) -> None:
        terms = list(fit.design.terms)
        self._draws = level_weights(fit.spec.quantiles, tau) @ group_paths(fit, None)[1]
        self._fit, self._outcome, self.cov_type = fit, outcome_name(fit.design), fit.spec.intervals
        self.tau, self.nobs = float(tau), len(fit.design.panel.y)
        self.params = pd.Series(self._draws.mean(axis=0), terms)
        self.bse = pd.Series(self._draws.std(axis=0, ddof=1), terms)
        self.tvalues = self.params / self.bse
        negative = (self._draws < 0).mean(axis=0)
        self._pvalues = pd.Series(2 * np.minimum(negative, 1 - negative), terms)
        heading = f"{self._outcome} q{self.tau:g}"
        self.model = SimpleNamespace(endog_names=heading, exog_names=terms)
        introduce(QuantileView)

    @property
    def pvalues(self) -> pd.Series:
        """Twice the posterior probability of the less likely sign.

        It is below 0.05 where the 95% interval excludes zero.
        """
        # maketables may be imported after the view is made, and looks here before anything else.
        introduce(QuantileView)
        return self._pvalues

    @pvalues.setter
    def pvalues(self, values: pd.Series) -> None:
        self._pvalues = values

    @cached_property
    def prsquared(self) -> float:
        """Koenker and Machado's pseudo R-squared at this level."""
        return float(pseudo_rsquared(self._fit, np.array([self.tau]))[0])

    @property
    def _effects(self) -> list[str]:
        design = self._fit.design
        absorbed = (effect.name for effect in design._recipe.formula.effects)
        return list(dict.fromkeys([str(design.entity_name), *absorbed]))

    @property
    def _clusters(self) -> dict[str, int]:
        return {name: codes.max() + 1 for name, codes in self._fit.design.panel.clusters.items()}

    @property
    def _facts(self) -> dict[str, str]:
        panel = self._fit.design.panel
        facts = {
            "Common factor": "No" if panel.drivers is None else "Yes",
            "Observations": f"{self.nobs:,}",
            "Units": f"{panel.n_units:,}",
        }
        counts = " and ".join(f"{count:,}" for count in self._clusters.values())
        return facts | ({"Clusters": counts} if counts else {})

    @property
    def default_model_infos(self) -> dict[str, Callable[..., str]]:
        """The rows that ``summary_col`` puts under the coefficients, unless given ``info_dict``."""
        rows = {f"Effects: {name}": "Yes" for name in self._effects} | self._facts
        if self._clusters:
            rows["Clustered by"] = " and ".join(self._clusters)
        rows["Pseudo R-squared"] = f"{self.prsquared:.4f}"
        return {name: lambda _, text=text: text for name, text in rows.items()}

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed intervals by term, with columns ``lower`` and ``upper``."""
        lower, upper = pointwise(self._draws, 1 - outside(alpha))
        return pd.DataFrame({"lower": lower, "upper": upper}, self.params.index)

    def _example(self) -> tuple[str, Any, Any]:
        return "res", self._fit.spec.quantiles, self.model.exog_names

    def __repr__(self) -> str:
        table = pd.concat({"estimate": self.params, "std_error": self.bse}, axis=1)
        return f"{self.model.endog_names}\n{table.join(self.conf_int())}"
