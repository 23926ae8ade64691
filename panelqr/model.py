"""The model: a panel joined to its components."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr._parallel import wants_progress
from panelqr.data import Design
from panelqr.data.frames.columns import as_frame
from panelqr.estimation.driver import announce, estimate
from panelqr.estimation.plan import Plan
from panelqr.estimation.settings import check_settings
from panelqr.results import PanelQuantRegResults
from panelqr.results.habits import BUILD, RUN, guided, takes
from panelqr.samplers import Sampler
from panelqr.specification import OPTIONS, Specification, specify


@guided
class PanelQuantReg:
    r"""Bayesian panel quantile regression, after Huber, Poon and Zhu.

    .. math:: Q_\tau(y_{it} \mid x_{it}) = x_{it}' \theta_i(\tau) + \lambda_i' f_t, \qquad
              \theta_i(\cdot) \sim GP(\mu(\cdot), K \otimes \Sigma)

    Most users build it with :meth:`from_formula`.

    Parameters
    ----------
    endog : Series
        The outcome.
    exog : DataFrame
        The regressors. Every unit has an intercept, so no constant is needed.
    entity, time : str, list of str or array_like, optional
        Each row's unit and period, or the columns or index levels that hold them. By default, the
        two levels of the index.
    factor : bool or DataFrame, optional
        True adds the AR(1) common effect, and a frame adds it with those drivers.
    weights : str or array_like, optional
        Positive weights on the rows' likelihood. A zero drops the row.
    cluster : str or list of str, optional
        A column or two, within whose groups rows may depend on each other in any way. ``"a:b"``
        makes one group of each combination. A Series or a frame gives the labels themselves. A
        column of ``exog`` that is named here is no regressor.
    absorb : str or list of str, optional
        Effects that shift all levels alike and are not reported as terms, as in
        ``["year", "region:year"]``. A term that they absorb is left out, with a warning.
        They may be index levels, a Series or a frame, or columns of ``exog``, as for ``cluster``.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    **options
        Any of the settings below. One that is given overrides the preset.

    Other Parameters
    ----------------
    preset : {"calibrated", "published"}
        Defaults whose intervals hold in repeated samples, or the paper's specification as written.
    quantiles : float or array_like
        The levels; by default 0.01, 0.02, ..., 0.99.
    horizon : int
        The outcome of row t is known at t + horizon. Above 1, outcomes are taken to overlap.
    loadings : {"unit", "equal"}
        Whether each unit has its own exposure to the factor, or all feel it alike, as in the paper.
    factors : int or "auto"
        The number of factors, each an AR(1) with the formula's drivers. "auto" adds factors until
        the residuals show no more. Several need ``loadings="unit"``.
    common : str, list of str or bool
        Terms with one path for all units, or True for every slope. A formula term such as
        ``"C(edu)"`` covers all its columns. Every unit keeps its own intercept.
    kernel : str or Kernel
        "exponential" (the default), "matern32", "matern52" or "squared_exponential".
    basis : str or Basis
        "bernstein" (the default) or "spline".
    prior : str, Prior, or a list of them
        Each replaces the preset's prior for its own block. See :mod:`panelqr.priors`.
    noncrossing : {"box", "componentwise", "none"} or dict
        A dict gives slopes a direction, as in ``{"x": "increasing"}``, on top of "box".
    scaling : {"minmax", "rank", "logistic", "standard"} or dict
        How covariates are scaled: one way for all, or by term.
    scale : {"level", "common"}
        An asymmetric Laplace scale for each level, or one for all.
    tempering : bool or float
        True counts each observation once over the grid. A number is the power on every level.
    length_scale : "learn" or float
        The kernel's length scale.
    level_transform : {"probit", "identity"}
        The axis of levels on which the basis and the kernel work.
    unit_scales : bool
        Whether units have their own, partially pooled, scales.
    center : bool
        Whether units' deviations are independent at the covariates' mean, or at their minimum.
    innovations : {"student", "gaussian"}
        The distribution of the factor's innovations.
    resistant : bool
        Whether a far regressor, or a unit far from the rest, is kept from deciding the scaling, the
        noncrossing box and the other units' paths. An outcome counts by its sign either way.
    moving_scale : bool
        Whether rows count for less where their regressors widen the errors, and in turbulent
        times, as the size of earlier residuals shows them. Forecasts then follow those times too.
    debias : bool
        Whether to correct the panel average for the pull of pooling.
    intervals : {"sandwich", "posterior"}
        Draws rescaled to the sampling variance under serial dependence, or the plain posterior.
    dtype : {"auto", "float32", "float64"}
        The precision of the pass over the rows in "gibbs" and "interweaved". The default sampler
        always works in float64.

    References
    ----------
    Huber, F., Poon, A. and Zhu, D. (2026). Soft-noncrossing Bayesian panel quantile regression
    for measuring climate tail risk. arXiv:2608.04664.

    Examples
    --------
    The examples of the methods and of the results go on from this one.

    >>> import panelqr as pq
    >>> data = pq.simulate(n_units=12, n_periods=50, seed=0).data
    >>> model = pq.PanelQuantReg.from_formula(
    ...     "y ~ x1 + x2 | factor(w1)", data, entity="unit", time="period",
    ...     quantiles=[0.05, 0.1, 0.5, 0.9],
    ... )
    >>> res = model.fit(seed=0)
    >>> print(res.summary())
    """

    _design: Design
    _spec: Specification
    # The whole frame, for a backtest's ``prepare``. Arrays and saved files give none.
    _data: pd.DataFrame | None = None

    @takes(BUILD, OPTIONS)
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        factor: Any = None,
        weights: Any = None,
        cluster: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        **options: Any,
    ) -> None:
        self._spec = specify(options)
        self._design = Design.from_arrays(
            endog,
            exog,
            entity=entity,
            time=time,
            factor=factor,
            weights=weights,
            cluster=cluster,
            absorb=absorb,
            missing=missing,
        )
        check_settings(self._design, self._spec)

    @classmethod
    def _from_parts(cls, design: Design, spec: Specification, data: Any = None) -> Self:
        model = cls.__new__(cls)
        model._design, model._spec, model._data = design, spec, data
        return model

    @classmethod
    @takes(BUILD, OPTIONS)
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: str | Sequence[str] | None = None,
        time: str | Sequence[str] | None = None,
        weights: Any = None,
        cluster: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        **options: Any,
    ) -> Self:
        """Build a model from a formula.

        Parameters
        ----------
        formula : str
            As in ``"y ~ x + lag(y, 1) + C(country) | factor(oil)"``. ``| factor(...)`` adds the
            common effect with those drivers.
        data : DataFrame
            A long panel, from pandas or Polars.
        entity, time : str or list of str, optional
            The columns or index levels that hold unit and period. Inferred where unambiguous.
            Several may make one label, as in ``entity=["exporter", "importer"]`` or
            ``time=["year", "quarter"]``.
        weights : str or array_like, optional
            Positive weights on the rows' likelihood. A zero drops the row.
        cluster : str or list of str, optional
            A column or two, within whose groups rows may depend on each other in any way. ``"a:b"``
            makes one group of each combination. It can only widen intervals.
        absorb : str or list of str, optional
            Effects that shift all levels alike and are not reported as terms, as in
            ``["year", "region:year"]``. A term that they absorb is left out, with a warning.
            ``C(year)`` of the time column means ``absorb="year"``.
        missing : {"drop", "raise"}
            What to do about rows with missing values.
        **options
            The settings listed in :class:`PanelQuantReg`.

        Returns
        -------
        PanelQuantReg

        Examples
        --------
        >>> pq.PanelQuantReg.from_formula(
        ...     "y ~ lag(x1) + x2 + I(x2**2)", data, entity="unit", time="period", absorb="period"
        ... )
        """
        model = cls._read(formula, data, entity, time, weights, cluster, absorb, missing, options)
        check_settings(model._design, model._spec)
        return model

    @classmethod
    def _read(
        cls,
        formula: str,
        data: Any,
        entity: Any,
        time: Any,
        weights: Any,
        cluster: Any,
        absorb: Any,
        missing: str,
        options: dict[str, Any],
    ) -> Self:
        """The model of a ``from_formula``, which must call this itself. Settings are unchecked."""
        spec, caller = specify(options), sys._getframe(3)  # Past it and its check of keywords.
        data = as_frame(data)
        design = Design.from_formula(
            formula,
            data,
            entity=entity,
            time=time,
            weights=weights,
            cluster=cluster,
            absorb=absorb,
            missing=missing,
            namespace={**caller.f_globals, **caller.f_locals},
        )
        # From pandas 3 on, a shallow copy is safe from the user's later edits.
        return cls._from_parts(design, spec, data.copy(deep=pd.__version__.startswith("2.")))

    @property
    def formula(self) -> str | None:
        """The formula, if the model was built from one."""
        return self._design.formula

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._design.outcome

    @property
    def exog_names(self) -> list[str]:
        """The coefficients' names, with "Intercept" first."""
        return list(self._design.terms)

    @property
    def entities(self) -> pd.Index:
        """The units."""
        return self._design.entities

    @property
    def quantiles(self) -> np.ndarray:
        """The levels, in order."""
        return self._spec.quantiles.copy()

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._design.panel.y)

    def __repr__(self) -> str:
        return (
            f"<PanelQuantReg {self.formula or self.endog_names!r}: {self.nobs:,} rows, "
            f"{len(self.entities):,} units, {len(self.quantiles)} levels, {self._spec.preset}>"
        )

    def _example(self) -> tuple[str, Any, Any]:
        return "model.fit()", self._spec.quantiles, self._design.terms

    @takes(RUN)
    def fit(
        self,
        sampler: str | Sampler = "hamiltonian",
        *,
        draws: int | None = None,
        warmup: int | None = None,
        chains: int = 4,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = -1,
        progress: bool | None = None,
        until: str | Mapping[str, float] | None = None,
        memory: str | float = "1GB",
        checkpoint: str | os.PathLike[str] | None = None,
        start: PanelQuantRegResults | None = None,
    ) -> PanelQuantRegResults:
        """Draw from the posterior.

        Parameters
        ----------
        sampler : str or Sampler
            "hamiltonian", "variational" (fast and approximate), "gibbs" (the paper's scan) or
            "interweaved" (that scan with further moves).
        draws, warmup : int, optional
            The sweeps that each chain keeps, and those it discards first. By default a chain
            discards 50 and keeps 200, or fewer in a large panel. It goes on to at most 2,000 until
            the average path has an effective sample size of 400 and an R-hat of 1.02, and the
            chains agree on how much units differ. "gibbs" and "interweaved" begin with twice as
            many.
        chains : int
            The number of chains.
        seed : int, optional
            The same seed gives the same draws whatever ``n_jobs`` is. Without one, a seed is drawn,
            and the summary shows it.
        n_jobs : int
            The number of cores, or -1 for all.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in a terminal or a notebook.
        until : "converged" or dict, optional
            Keep sampling until the average path reaches an effective sample size and an R-hat.
            "converged" means ``{"ess": 400, "rhat": 1.01, "max_draws": 20000}``.
        memory : str or float
            The budget for the draws, as "2GB" or in bytes. Unit paths are thinned to stay within
            it. The process peaks at a little over twice what is kept.
        checkpoint : path, optional
            A folder in which to keep progress. The same call, made again, resumes to the same
            draws. It needs a seed.
        start : PanelQuantRegResults, optional
            A fit of a similar model to start from, so that a short warm-up serves.

        Returns
        -------
        PanelQuantRegResults

        Warns
        -----
        ConvergenceWarning
            If R-hat exceeds 1.05, or the effective sample size is under 100, on the average path,
            or if R-hat exceeds 1.2 on a variance of the units' paths, or if the sampler's moves
            are seldom accepted.
        CalibrationWarning
            If a row of ``results.check()`` fails in a way that matters to an estimate.

        Examples
        --------
        >>> rough = model.fit("variational", draws=100, chains=1)
        """
        if start is not None and not isinstance(start, PanelQuantRegResults):
            raise TypeError(f"start must be the results of an earlier fit, not {type(start)}.")
        _checks.resumable(checkpoint, seed)
        how = n_jobs, wants_progress(progress), until, memory, checkpoint
        plan = Plan(sampler, draws, warmup, chains, seed, *how)
        fit = estimate(self._design, self._spec, plan, None if start is None else start._fit)
        announce(fit.record.cautions)
        return PanelQuantRegResults(fit, self)
