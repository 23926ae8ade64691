"""The root of all priors."""

from typing import ClassVar

from panelqr.registry import Component


class Prior(Component, kind="prior"):
    """A prior for one block of the model.

    Subclass :class:`VariancePrior`, :class:`CovariancePrior` or :class:`PopulationPrior`.
    A prior given to a model replaces the preset's prior for the same block.
    """

    block: ClassVar[str]
