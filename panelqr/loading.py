"""Reading back whatever a ``save`` method wrote."""

import os
from collections.abc import Mapping
from typing import Any

from panelqr.exceptions import StorageError
from panelqr.model import PanelQuantReg
from panelqr.results import PanelQuantRegResults
from panelqr.storage.container import read_file, reading
from panelqr.storage.fits import read_fit
from panelqr.workflows import BacktestResults, ProjectionResults

_WORKFLOWS: dict[str, Any] = {"projections": ProjectionResults, "backtest": BacktestResults}


def load(
    path: str | os.PathLike[str],
    functions: Mapping[str, Any] | None = None,
    components: Mapping[str, Any] | None = None,
) -> Any:
    """Read saved results. No code in the file is run.

    Parameters
    ----------
    path : path
        A file written by the ``save`` method of a fit, of projections or of a backtest.
    functions : dict, optional
        Your own functions that the formula calls, by the names it uses for them.
    components : dict, optional
        Your own kernel, basis or priors, if they are not registered: a class or an instance, by
        its registered name or else by its class's name.

    Returns
    -------
    PanelQuantRegResults, ProjectionResults or BacktestResults
        The kind that was saved.

    Raises
    ------
    StorageError
        If the file is damaged, foreign or from a newer panelqr, or if it needs a function or a
        component that was not supplied. The message says which.

    Examples
    --------
    >>> res.save("fit.nc")
    >>> pq.load("fit.nc").params
    """
    for name, given in {"functions": functions, "components": components}.items():
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"{name} must be a dict by name, as in {name}={{'mine': mine}}.")
    kind, groups = read_file(path)
    with reading(path):
        if kind == "fit":
            fit = read_fit(groups["/"], functions, components)
            model = PanelQuantReg._from_parts(fit.design, fit.spec)
            return PanelQuantRegResults(fit, model, bool(groups["/"].attrs["rearranged"]))
        if kind not in _WORKFLOWS:
            raise StorageError(f"{path} holds results of the kind {kind!r}. Upgrade panelqr.")
        return _WORKFLOWS[kind]._from_groups(groups, functions, components)
