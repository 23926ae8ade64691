"""The model on plain arrays: a list of parts, one predictor and one log density."""

# Each of these registers its part.
from panelqr.equations import absorbed, check_loss, correlated, factor, loadings, paths  # noqa: F401
