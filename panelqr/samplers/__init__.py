"""Samplers: small steps over plain arrays, and the scans that order them."""

from panelqr.samplers.base import Sampler
from panelqr.samplers.scans import Gibbs, Interweaved
from panelqr.samplers.state import State, Target
from panelqr.samplers.variational import Variational

__all__ = ["Gibbs", "Interweaved", "Sampler", "State", "Target", "Variational"]
