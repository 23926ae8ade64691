"""Bases for the population path, and the priors of every block of the model."""

from panelqr.priors.base import Prior
from panelqr.priors.bases import Basis, Bernstein, BSpline
from panelqr.priors.covariance import (
    CovariancePrior,
    HalfT,
    InverseGamma,
    InverseWishart,
    VariancePrior,
)
from panelqr.priors.population import Normal, PopulationPrior, RandomWalk
from panelqr.priors.scalars import FactorPrior, LengthScalePrior, ScalePrior

__all__ = [
    "BSpline",
    "Basis",
    "Bernstein",
    "CovariancePrior",
    "FactorPrior",
    "HalfT",
    "InverseGamma",
    "InverseWishart",
    "LengthScalePrior",
    "Normal",
    "PopulationPrior",
    "Prior",
    "RandomWalk",
    "ScalePrior",
    "VariancePrior",
]
