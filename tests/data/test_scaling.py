import numpy as np
import pytest
from scipy import special, stats

from panelqr.data import Scaling, quantile_grid
from panelqr.exceptions import LimitError

X = np.c_[np.ones(50), np.random.default_rng(0).normal(size=(50, 2)).round(1)]
TERMS, COLUMNS = ["Intercept", "s[0]", "s[1]"], {"Intercept": [0], "s": [1, 2]}


def unit_range(x):
    return (x - x.min(axis=0)) / np.ptp(x, axis=0)


@pytest.mark.parametrize(
    ("kind", "reference"),
    [
        ("minmax", unit_range),
        ("standard", stats.zscore),
        ("rank", lambda x: unit_range(stats.rankdata(x, axis=0))),
        ("logistic", lambda x: special.expit(stats.zscore(x))),
    ],
)
def test_scalings_match_their_definitions_and_never_clip(kind, reference):
    scaling = Scaling.fit(X, TERMS, COLUMNS, kind)
    z = scaling.transform(X)
    np.testing.assert_allclose(z, np.c_[X[:, 0], reference(X[:, 1:])], atol=1e-12)
    affine = scaling.affine
    np.testing.assert_array_equal(((X - scaling.shift) / scaling.scale)[:, affine], z[:, affine])
    beyond = np.array([[1, 4, -4], [1, 5, -5], [1, np.nan, 0]])
    far = scaling.transform(beyond)
    assert far[1, 1] > far[0, 1] > z[:, 1].max() and far[1, 2] < far[0, 2] < z[:, 2].min()
    assert np.isnan(far[2, 1])
    assert scaling.outside(beyond).tolist() == [True, True, False]
    assert not scaling.outside(X).any()


def test_scaling_by_term():
    assert Scaling.fit(X, TERMS, COLUMNS, {"s": "rank"}).kinds == ["none", "rank", "rank"]
    assert Scaling.fit(X, TERMS, COLUMNS, {"s[1]": "rank"}).kinds == ["none", "minmax", "rank"]
    for spec, message in [("robust", "minmax"), ({"t": "rank"}, "'t'"), ({"s": "log"}, "'log'")]:
        with pytest.raises(ValueError, match=message):
            Scaling.fit(X, TERMS, COLUMNS, spec)


def test_quantile_grids():
    assert quantile_grid(None).tolist() == [k / 100 for k in range(1, 100)]
    assert quantile_grid(np.arange(0.05, 1, 0.05)).tolist() == [k / 20 for k in range(1, 20)]
    assert quantile_grid(0.5).tolist() == [0.5]
    for spec in ([0.9, 0.15], {0.9, 0.15}, np.float32([0.9, 0.15])):
        assert quantile_grid(spec).tolist() == [0.15, 0.9]
    with pytest.raises(LimitError):
        quantile_grid(np.linspace(0.1, 0.9, 5000))


@pytest.mark.parametrize("spec", [0, 1, 50, [0.3, 0.1 + 0.2], [], np.nan, "median", [[0.5]], True])
def test_bad_quantiles(spec):
    with pytest.raises(ValueError, match="quantiles"):
        quantile_grid(spec)
