"""Whole sweeps, and each Metropolis move alone, keep the joint law of parameters and data.

Set PANELQR_GEWEKE=50 to run fifty times as many replicates, and find errors a seventh the size.
"""

import os
from functools import partial

import numpy as np
import pytest

from panelqr import priors
from panelqr.samplers import Gibbs, Hamiltonian, Interweaved
from panelqr.samplers.base import sweep_with_the_rest
from panelqr.samplers.hamiltonian import modes, sampler, shared, work
from panelqr.samplers.passes import latent
from panelqr.samplers.steps import hierarchy, scales
from tests.samplers.geweke import Joint, departures

REPLICATES = 150 * int(os.environ.get("PANELQR_GEWEKE", 1))
_WISHART, _HALF_T = priors.InverseWishart(0.6, 3.0), priors.HalfT(0.7, 4.0)
# All units share w2, so it trades against the factors.
_SHARED = "y ~ np.abs(w2) + x1 + w2 | factor(w1)"
MODELS = {
    "published": lambda: Joint("published", _WISHART),
    "calibrated": lambda: Joint("calibrated", _HALF_T),
    "one level": lambda: Joint("calibrated", _HALF_T, quantiles=0.3),
    "many levels": lambda: Joint("calibrated", _HALF_T, quantiles=np.linspace(0.1, 0.9, 10)),
    "smooth": lambda: Joint("calibrated", _HALF_T, kernel="matern32"),
    "smooth and full": lambda: Joint("calibrated", _WISHART, kernel="matern32", scale="common"),
    "fixed length": lambda: Joint("calibrated", priors.InverseGamma(0.5, 3.0), length_scale=0.7),
}
PARTS = {
    "all common": lambda: Joint(
        "calibrated", _HALF_T, common=True, quantiles=0.3, loaded=1, absorbed=1
    ),
    "every part": lambda: Joint(
        "calibrated", _HALF_T, _SHARED, common="np.abs(w2)", loaded=2, absorbed=2
    ),
}


def failures(model, sweep, replicates=REPLICATES):
    scores, limit = departures((MODELS | PARTS)[model](), sweep, replicates)
    print(f"{len(scores)} statistics reach {max(map(abs, scores.values())):.2f} of {limit:.2f}")
    return {name: round(z, 1) for name, z in scores.items() if not abs(z) < limit}


@pytest.mark.parametrize(
    "model", [name for name in MODELS if name not in ("smooth", "many levels")]
)
def test_the_hamiltonian_sweep(model):
    assert not failures(model, Hamiltonian().sweep)


@pytest.mark.parametrize(
    ("model", "without"),
    [("many levels", "move_shared"), ("many levels", "move_variances"), ("smooth", "move_shared")],
)
def test_the_hamiltonian_moves_do_not_rely_on_each_other(model, without, monkeypatch):
    """No variance is drawn given the paths, so an error in the move on them builds up."""

    monkeypatch.setattr(modes, "_TEMPERED", 100)  # Only eight modes then lead.
    monkeypatch.setattr(work, "draw_covariance", lambda *args: None)
    monkeypatch.setattr(sampler, without, lambda rng, work: None)
    assert not failures(model, Hamiltonian().sweep)


@pytest.mark.parametrize("model", ["calibrated", "smooth and full"])
def test_the_interweaved_sweep(model):
    assert not failures(model, Interweaved().sweep)


@pytest.mark.parametrize(
    ("model", "kind"),
    [("every part", Hamiltonian), ("all common", Hamiltonian), ("every part", Interweaved)],
)
def test_common_terms_loadings_factors_and_absorbed_effects(model, kind):
    assert not failures(model, partial(sweep_with_the_rest, kind()), REPLICATES // 4)


@pytest.mark.parametrize(("model", "share"), [("published", 0.4), ("calibrated", 1)])
def test_the_gibbs_sweep(model, share):
    assert not failures(model, Gibbs().sweep, int(share * REPLICATES))


def rescale(rng, state, target):
    hierarchy.rescale_deviations(rng, state, target, latent.draw_latent(rng, state, target))


@pytest.mark.parametrize(
    ("model", "move"),
    [
        ("calibrated", rescale),
        ("smooth and full", rescale),
        ("smooth and full", hierarchy.draw_length_scales),
    ],
)
def test_a_metropolis_move_alone(model, move):
    """No other step is there to pull the chain back, so an error builds up."""
    assert not failures(model, move)


@pytest.mark.parametrize("kind", [Gibbs, Hamiltonian])
def test_an_error_planted_in_a_conditional_is_found(kind, monkeypatch):
    right = scales.draw_scales

    def wrong(rng, state, target, loss):
        right(rng, state, target, loss / 2)

    monkeypatch.setattr(scales, "draw_scales", wrong)
    assert any(name.startswith("scale") for name in failures("calibrated", kind().sweep, 100))


def test_an_error_planted_in_a_metropolis_ratio_is_found(monkeypatch):
    right = hierarchy._log_gaussian
    monkeypatch.setattr(hierarchy, "_log_gaussian", lambda *args: right(*args[:3], 0))
    assert any(name.startswith("variance") for name in failures("calibrated", rescale, 300))


def test_an_error_planted_in_the_hamiltonian_s_energy_is_found(monkeypatch):
    right = shared.prior_gradient
    monkeypatch.setattr(shared, "prior_gradient", lambda *args: right(*args) + 1)
    assert any(name.startswith("pop") for name in failures("calibrated", Hamiltonian().sweep))
