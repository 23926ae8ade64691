"""Choosing components by name, here or from another package, and the errors for a wrong name."""

import sys

import pytest

import panelqr as pq
from tests.model.helpers import assert_same, fit, model, panel

_MODULE = """
import numpy as np
import panelqr as pq

class Cauchy(pq.kernels.Kernel):
    def correlation(self, distance):
        return 1 / (1 + distance**2)

class Line(pq.priors.Basis):
    def design(self, positions):
        return np.column_stack([1 - positions, positions])

class Exponential(pq.priors.VariancePrior):
    def log_density(self, variance):
        return -variance

class Scan(pq.samplers.Gibbs):
    pass
"""
_ENTRY_POINTS = """
[panelqr.kernels]
plugged_kernel = tiny_plugin:Cauchy
plugged_wrongly = tiny_plugin:Line
exponential = tiny_plugin:Cauchy
[panelqr.bases]
plugged_basis = tiny_plugin:Line
[panelqr.priors]
plugged_prior = tiny_plugin:Exponential
[panelqr.samplers]
plugged_sampler = tiny_plugin:Scan
"""
KINDS = ["kernel", "basis", "prior", "sampler"]


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """A separate package, laid out as pip would install it."""
    (tmp_path / "tiny_plugin.py").write_text(_MODULE)
    record = tmp_path / "tiny_plugin-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: tiny-plugin\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(_ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("tiny_plugin", None)


def test_entry_points_are_listed_and_imported_only_when_chosen(plugin):
    for kind in KINDS:
        assert f"plugged_{kind}" in pq.registered(kind)
    fit(model(kernel="exponential"))
    assert "tiny_plugin" not in sys.modules

    built = model(kernel="plugged_kernel", basis="plugged_basis", prior="plugged_prior")
    results, package = fit(built, sampler="plugged_sampler"), sys.modules["tiny_plugin"]
    direct = model(kernel=package.Cauchy(), basis=package.Line(), prior=package.Exponential())
    assert_same(results, fit(direct, sampler="gibbs"))


def test_an_entry_point_of_the_wrong_kind_is_refused(plugin):
    with pytest.raises(TypeError, match="subclass of Kernel"):
        model(kernel="plugged_wrongly")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("choice", "error"), [("nonesuch", ValueError), (3.5, TypeError)])
def test_an_unknown_component_lists_the_valid_ones(kind, choice, error):
    with pytest.raises(error) as raised:
        fit(model(), sampler=choice) if kind == "sampler" else model(**{kind: choice})
    assert all(repr(name) in str(raised.value) for name in pq.registered(kind))


@pytest.mark.parametrize(
    ("option", "valid"),
    [
        ("preset", "published"),
        ("noncrossing", "componentwise"),
        ("scaling", "logistic"),
        ("scale", "common"),
        ("level_transform", "probit"),
        ("innovations", "student"),
        ("intervals", "sandwich"),
        ("dtype", "float32"),
        ("length_scale", "learn"),
        ("missing", "drop"),
    ],
)
def test_an_unknown_setting_lists_the_valid_ones(option, valid):
    with pytest.raises((TypeError, ValueError), match=valid):
        model(**{option: "nonesuch"})


def test_an_unknown_keyword_lists_the_valid_ones():
    data = panel().set_index(["unit", "year"])
    with pytest.raises(TypeError, match=r"kernal.*noncrossing"):
        model(kernal="matern32")
    with pytest.raises(TypeError, match=r"kernal.*noncrossing"):
        pq.PanelQuantReg(data.y, data[["x1"]], kernal="matern32")
    with pytest.raises(TypeError, match=r"burn.*warmup"):
        fit(model(), burn=10)
    with pytest.raises(ValueError, match=r"x9.*x1"):
        model(noncrossing={"x9": "increasing"})
    with pytest.raises(ValueError, match="sampler"):
        pq.registered("kernels")


def test_two_priors_for_one_block_are_refused():
    with pytest.raises(ValueError, match="both priors for the covariance"):
        model(prior=["half_t", "inverse_wishart"])


def test_a_users_name_may_be_redefined_and_a_built_in_one_may_not():
    for _ in range(2):

        @pq.register_kernel("mine")
        class Mine(pq.kernels.Matern32):
            pass

    assert pq.registry.lookup("kernel", "mine") is Mine
    with pytest.raises(ValueError, match="built in"):
        pq.register_kernel("exponential")(Mine)
    with pytest.raises(TypeError, match="subclass of Basis"):
        pq.register_basis("mine")(Mine)
    with pytest.raises(TypeError, match="Give the kernel a name"):
        pq.register_kernel(Mine)
