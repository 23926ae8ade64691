"""The results class. Its modules hold signatures and documentation, and no arithmetic."""

import os
from typing import Any, Self

from panelqr import _checks
from panelqr.estimation import driver
from panelqr.results.front.figures import Figures
from panelqr.results.front.questions import Questions
from panelqr.results.front.risk import Risk
from panelqr.results.habits import guided
from panelqr.storage.container import write_file
from panelqr.storage.fits import write_fit


@guided
class PanelQuantRegResults(Figures, Questions, Risk):
    """A fitted panel quantile regression, from :meth:`PanelQuantReg.fit` or :func:`load`.

    Estimates are posterior means, in the data's own units wherever the scaling is affine. Every
    interval comes from the draws that :meth:`draws` returns.

    Attributes
    ----------
    model : PanelQuantReg
        The model that was fitted.

    Examples
    --------
    With ``res`` from the example of :class:`PanelQuantReg`:

    >>> res.params[0.1]  # the panel average at one level
    >>> res.unit_params.loc[3]  # one unit
    >>> res.check()
    """

    def extend(self, draws: int, *, n_jobs: int | None = -1, progress: bool = False) -> Self:
        """Run the chains further.

        Parameters
        ----------
        draws : int
            How many to add to each chain.
        n_jobs, progress
            As in :meth:`PanelQuantReg.fit`.

        Returns
        -------
        PanelQuantRegResults
            New results with all the draws. These stay as they are.
        """
        fit = driver.extend(self._fit, _checks.integer("draws", draws, 1), n_jobs, progress)
        driver.announce(fit.record.cautions)
        return type(self)(fit, self.model, self._rearranged)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write these results to one netCDF file, which :func:`panelqr.load` reads.

        The file holds the draws, the settings, and the columns of the data that the model uses.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.

        Raises
        ------
        StorageError
            If the formula holds syntax that could not be loaded safely.
        """
        dataset = write_fit(self._fit).assign_attrs(rearranged=int(self._rearranged))
        write_file(path, "fit", {"/": dataset})

    def _example(self) -> tuple[str, Any, Any]:
        return "res", self._fit.spec.quantiles, self._fit.design.terms

    def __repr__(self) -> str:
        design, record = self._fit.design, self._fit.record
        return (
            f"<PanelQuantRegResults {design.formula or design.outcome!r}: {self.nobs:,} rows, "
            f"{len(design.entities):,} units, {len(self._fit.spec.quantiles)} levels, "
            f"{record.chains} x {record.draws:,} draws>"
        )

    def _repr_html_(self) -> str:
        from panelqr.results.tables.summary import overview

        return overview(self._fit, self._rearranged).as_html()
