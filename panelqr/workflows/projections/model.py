"""Quantile local projections: the same model, fitted once for each horizon."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from panelqr import _checks
from panelqr.data import Design
from panelqr.data.recipe import RESPONSES
from panelqr.estimation.driver import announce, checked_room, estimate
from panelqr.estimation.fit import Fit
from panelqr.estimation.plan import Plan
from panelqr.estimation.settings import check_settings
from panelqr.exceptions import DataWarning, warn
from panelqr.model import PanelQuantReg
from panelqr.results.habits import BUILD, RUN, guided, takes
from panelqr.specification import OPTIONS, Specification
from panelqr.workflows.projections.results import ProjectionResults, unknown_horizon
from panelqr.workflows.tasks import fit_plan, run_tasks, warning_once

_MAX_HORIZONS = 200
# The draws of up to ten horizons share this many bytes, however large the panel.
_MEMORY = 2e9


def _horizons(given: Any, response: str) -> tuple[int, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"horizons must list each horizon, as range(1, 9) does, not be {given!r}.")
    first = 0 if response == "level" else 1
    horizons: list[int] = []
    for each in given:
        horizons.append(_checks.integer(f"With response={response!r}, a horizon", each, first))
        if len(horizons) > _MAX_HORIZONS:
            raise ValueError(f"At most {_MAX_HORIZONS} horizons can be fitted together.")
    if not horizons or len(set(horizons)) < len(horizons):
        raise ValueError(f"horizons must hold at least one horizon, and none twice: {horizons}.")
    return tuple(sorted(horizons))


def _at_horizon(model: PanelQuantReg, horizon: int, response: str) -> PanelQuantReg:
    spec = replace(model._spec, horizon=horizon)
    try:
        design = model._design.projection(horizon, response)
        check_settings(design, spec)
    except ValueError as error:
        raise type(error)(f"At horizon {horizon}: {error}") from error
    return PanelQuantReg._from_parts(design, spec, model._data)


def _fit_horizon(design: Design, spec: Specification, plan: Plan) -> Fit:
    # The chains' state holds a second copy of the draws, which would double the memory.
    return replace(estimate(design, spec, plan), continuation=None)


@guided
class QuantileLocalProjections:
    r"""Responses of an outcome's quantiles, horizon by horizon.

    .. math:: Q_\tau(y^{(h)}_{it} \mid x_{it}) = x_{it}' \theta_{ih}(\tau) + f_{th}

    Most users build it with :meth:`from_formula`. Indexing it with a horizon gives that horizon's
    :class:`~panelqr.PanelQuantReg`, which :func:`~panelqr.backtest` accepts.

    Parameters
    ----------
    model : PanelQuantReg
        A model whose outcome is the one-period variable. Its own ``horizon`` is not used.
    horizons : iterable of int
        How many periods ahead, by the calendar.
    response : {"average", "cumulative", "level"}
        Horizon h's outcome: the mean of the variable over t + 1 to t + h (the paper's), its sum
        over them, or its value at t + h. Only "level" has a horizon 0.

    Attributes
    ----------
    horizons : tuple of int
    response : str

    Examples
    --------
    With ``data`` from the example of :class:`PanelQuantReg`:

    >>> models = pq.QuantileLocalProjections.from_formula(
    ...     "y ~ x2 + y | factor()", data, entity="unit", time="period",
    ...     horizons=[1, 2], quantiles=[0.1, 0.5],
    ... )
    >>> lp = models.fit("variational", draws=100, chains=1)
    >>> lp.dirf("x2")
    """

    @takes(BUILD)
    def __init__(
        self, model: PanelQuantReg, *, horizons: Iterable[int], response: str = "average"
    ) -> None:
        if not isinstance(model, PanelQuantReg):
            raise TypeError(f"model must be a PanelQuantReg, not {type(model).__name__}.")
        self.response = _checks.one_of("response", response, RESPONSES)
        self.horizons = _horizons(horizons, response)
        with warning_once():
            self._models = {h: _at_horizon(model, h, response) for h in self.horizons}
        first = self[self.horizons[0]].entities
        for horizon, each in self._models.items():
            if len(changed := first.symmetric_difference(each.entities, sort=False)):
                warn(
                    f"Horizons {self.horizons[0]} and {horizon} have different units, such as "
                    f"{changed.tolist()[0]!r}, so their panel averages are not over the same ones. "
                    "Drop the short units from the data, or ask the results about a group, as in "
                    "dirf(term, entity=[...]).",
                    DataWarning,
                )
                break

    @classmethod
    @takes(BUILD, set(OPTIONS) - {"horizon"})
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        horizons: Iterable[int],
        response: str = "average",
        entity: str | Sequence[str] | None = None,
        time: str | Sequence[str] | None = None,
        weights: Any = None,
        cluster: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        **options: Any,
    ) -> Self:
        """Build projections from a formula.

        Parameters
        ----------
        formula : str
            As in ``"growth ~ shock + growth | factor(oil)"``. On the left stands the one-period
            variable, from whose leads each outcome is built. On the right, the same name is its
            value at the origin.
        data : DataFrame
            A long panel.
        horizons, response
            As in :class:`QuantileLocalProjections`.
        entity, time : str or list of str, optional
            The columns or index levels that hold unit and period. Several may make one label, as
            in ``time=["year", "quarter"]``.
        weights, cluster, absorb, missing, **options
            As in :meth:`panelqr.PanelQuantReg.from_formula`, except ``horizon``.

        Returns
        -------
        QuantileLocalProjections
        """
        model = PanelQuantReg._read(
            formula, data, entity, time, weights, cluster, absorb, missing, options
        )
        return cls(model, horizons=horizons, response=response)

    def __getitem__(self, horizon: int) -> PanelQuantReg:
        if horizon not in self._models:
            raise unknown_horizon(horizon, self.horizons)
        return self._models[horizon]

    def __iter__(self) -> Iterator[int]:
        return iter(self.horizons)

    def __repr__(self) -> str:
        return f"<QuantileLocalProjections: {self.response} response, horizons {self.horizons}>"

    def _example(self) -> tuple[str, Any, Any]:
        _, levels, terms = self[self.horizons[0]]._example()
        return f"projections.fit()[{self.horizons[0]}]", levels, terms

    @takes(RUN, Plan.__dataclass_fields__)
    def fit(
        self,
        sampler: Any = "hamiltonian",
        *,
        seed: Any = None,
        n_jobs: int | None = -1,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> ProjectionResults:
        """Fit every horizon.

        Parameters
        ----------
        sampler : str or Sampler
            As in :meth:`panelqr.PanelQuantReg.fit`.
        seed : int, optional
            Every horizon uses it, so each equals its own model's fit with that seed and memory.
            The variational sampler ignores it.
        n_jobs : int
            The number of horizons fitted at once, or -1 for one on each core. Results do not
            depend on it, nor on joblib's backend.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in a terminal or a notebook.
        checkpoint : path, optional
            A folder in which to keep progress, so that the same call resumes. It needs a seed,
            and on a cluster all workers must see it. Variational fits are not kept, and run again.
        **options
            ``draws``, ``warmup``, ``chains``, ``until`` and ``memory``, each for one horizon, as
            in :meth:`panelqr.PanelQuantReg.fit`. By default each horizon samples until it has
            converged, so their numbers of draws can differ, and they share 2 GB, each taking from
            200 MB to 1 GB.

        Returns
        -------
        ProjectionResults

        Warns
        -----
        ConvergenceWarning, CalibrationWarning
            Once each, naming the horizons concerned.
        """
        memory = min(max(_MEMORY / len(self.horizons), _MEMORY / 10), _MEMORY / 2)
        plan = fit_plan({"sampler": sampler, "memory": memory, **options}, seed, checkpoint, ())
        tasks = {}
        for horizon, model in self._models.items():
            checked_room(model._design, model._spec, plan)
            folder = checkpoint and Path(checkpoint).expanduser().resolve() / f"horizon-{horizon}"
            own = replace(plan, checkpoint=folder)
            tasks[horizon] = partial(_fit_horizon, model._design, model._spec, own)
        fits = dict(run_tasks(tasks, n_jobs, progress, "Horizons"))
        results = ProjectionResults([fits[horizon] for horizon in self.horizons])
        announce(results._cautions)
        return results
