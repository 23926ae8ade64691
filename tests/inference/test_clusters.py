"""Clustered intervals, and the labels that they are made from."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS

import panelqr as pq
from benchmarks import designs
from panelqr.inference.clusters import clustered_noise
from panelqr.inference.longrun import pooled_variance
from tests.inference.helpers import build, draw, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")


def regional_slopes(seed):
    """Forty regions, each with its own slope on a regressor with no common part."""
    case = draw(designs.plain, 200, 10, seed)
    case.data["region"] = case.data["unit"] % 40
    case.data["x"] -= case.data.groupby("period")["x"].transform("mean")
    case.data["y"] += (
        np.random.default_rng(seed + 1).normal(0, 0.4, 40)[case.data["region"]] * case.data.x
    )
    return case


@pytest.fixture(scope="module")
def case():
    return regional_slopes(0)


@pytest.fixture(scope="module")
def clustered(case):
    return fit(case, cluster="region", draws=400)


@pytest.mark.parametrize("ways", [1, 2])
def test_the_variance_is_the_textbook_one_for_equal_clusters(ways):
    rng, (first, second) = np.random.default_rng(0), np.indices((12, 10, 2))[:2].reshape(2, -1)
    scores = rng.standard_normal(240) + rng.standard_normal(12)[first] + rng.normal(size=10)[second]
    noise = clustered_noise(scores[:, None], np.full((240, 1), 1 / 240), [first, second][:ways])

    def variance(codes):
        sums = np.bincount(codes, scores)
        return len(sums) * sums.var(ddof=1)

    expected = variance(first) + (ways - 1) * (variance(second) - variance(10 * first + second))
    assert (noise.root**2).sum() == pytest.approx(expected)
    assert noise.df == pytest.approx([11, 9][ways - 1])


def test_the_variance_of_a_contrast_of_random_walks_is_the_exact_one():
    target = type("Rows", (), {"offsets": np.arange(2001) * 10})
    walks = np.random.default_rng(0).standard_normal((2000, 10)).cumsum(axis=1).reshape(-1, 1)
    step, times = np.repeat([-1.0, 1.0], 5), np.arange(1, 11)
    found = pooled_variance(target, walks, np.tile(step, 2000)[:, None])
    assert found.item() == pytest.approx(2000 * step @ np.minimum.outer(times, times) @ step, 0.1)


def test_the_units_that_carry_the_weight_decide_how_persistent_errors_are():
    target = type("Rows", (), {"offsets": np.arange(10_001) * 10})
    errors = np.random.default_rng(0).standard_normal((10_000, 10))
    errors[:1000] = errors[:1000].cumsum(axis=1)
    step, times = np.repeat([-1.0, 1.0], 5), np.arange(1, 11)
    weights = np.outer(np.repeat([10, 1], [1000, 9000]), step)
    found = pooled_variance(target, errors.reshape(-1, 1), weights.reshape(-1, 1))
    exact = 1000 * 100 * step @ np.minimum.outer(times, times) @ step + 9000 * 10
    assert found.item() == pytest.approx(exact, 0.15)


def test_a_crisis_in_the_middle_does_not_pass_for_errors_that_revert():
    target = type("Rows", (), {"offsets": np.arange(2001) * 20})
    sds, step = np.where(np.abs(np.arange(20) - 9.5) < 2, 3.0, 1.0), np.repeat([-1.0, 1.0], 10)
    errors = np.random.default_rng(0).normal(0, sds, (2000, 20)).reshape(-1, 1)
    found = pooled_variance(target, errors, np.tile(step, 2000)[:, None])
    assert found.item() == pytest.approx(2000 * sds @ sds, 0.2)


def test_errors_stand_beside_linearmodels():
    ratios = []
    for case in map(regional_slopes, range(5)):
        data = case.data.set_index(["unit", "period"])
        peer = PanelOLS.from_formula("y ~ x + EntityEffects + TimeEffects", data)
        error = peer.fit(cov_type="clustered", clusters=data["region"]).std_errors["x"]
        results = fit(case, cluster="region")
        paths = results.draws("average"), results.draws("population"), fit(case).draws("average")
        # Least squares estimates the slope's mean over levels, and not the median's.
        ratios.append([each.sel(term="x").mean("tau").std() / error for each in paths])
    average, population, unclustered = np.mean(ratios, axis=0)
    assert 0.85 < average < 1.3 and 0.85 < population < 1.3 and unclustered < 0.8


def test_the_units_still_average_to_the_average(clustered):
    units, average = clustered.draws("unit"), clustered.draws("average")
    np.testing.assert_allclose(units.mean("entity"), average, atol=1e-4)


def test_clusters_are_shown_saved_and_checked(clustered, tmp_path):
    clustered.save(tmp_path / "fit.nc")
    loaded = pq.load(tmp_path / "fit.nc")
    assert "Clusters: region (40)" in str(loaded.summary())
    pd.testing.assert_frame_equal(loaded.check(), clustered.check())
    assert loaded.check().loc["clusters", "figure"] == 40
    again = loaded.model.fit("variational", draws=400, chains=1, n_jobs=1)
    pd.testing.assert_frame_equal(again.bse, clustered.bse)


def test_few_clusters_warn():
    with pytest.warns(pq.CalibrationWarning, match="few clusters.* region count as 4 "):
        fit(draw(designs.plain, 20, 20), cluster=["unit", "region"])


def test_every_way_of_giving_labels_makes_the_same_clusters(case):
    data = case.data.sample(frac=1, random_state=0).assign(half=lambda d: d["period"] // 5)
    cells, indexed = 2 * data["region"] + data["half"], data.set_index(["unit", "period"])
    models = [
        build(case, data=data, cluster="region:half"),
        build(case, data=data, cluster=cells.sort_index()),
        pq.PanelQuantReg(indexed["y"], indexed[["x"]], cluster=cells.to_numpy()),
        pq.PanelQuantReg(indexed["y"], indexed[["x", "region", "half"]], cluster=["region:half"]),
    ]
    for model in models:
        (codes,) = model._design.panel.clusters.values()
        assert model.exog_names == ["Intercept", "x"] and (codes == cells.sort_index()).all()


def test_projections_and_backtests_keep_the_clusters(case):
    options = {"entity": "unit", "time": "period", "cluster": "region", "quantiles": 0.5}
    model = pq.QuantileLocalProjections.from_formula("y ~ x", case.data, horizons=[2], **options)[2]
    for design in model._design, model._design.known_at(7, 2):
        assert (design.panel.clusters["region"] == design.panel.unit % 40).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "regoin"}, "cluster names 'regoin'"),
        ({"cluster": ["unit", "region", "period"]}, "one column or two"),
        ({"cluster": "holes"}, "'holes' is missing in row 3"),
        ({"cluster": "same"}, "one cluster"),
        ({"cluster": True}, "must name a column"),
        ({"cluster": "region", "preset": "published"}, "intervals='sandwich'"),
    ],
)
def test_bad_clusters_are_refused(case, options, message):
    data = case.data.assign(holes=case.data["region"].mask(case.data.index == 3), same="a")
    with pytest.raises((TypeError, ValueError), match=message):
        build(case, data=data, **options)
