"""Bayesian panel quantile regression."""
