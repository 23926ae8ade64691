import numpy as np
import pytest
from matplotlib import pyplot

from tests.workflows.helpers import LEVELS, quiet


@pytest.fixture(autouse=True)
def closing():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def forecast(fitted):
    with quiet():
        return fitted[4].forecast()


def legend(ax):
    return " ".join(
        text.get_text() for text in [ax.get_legend().get_title(), *ax.get_legend().texts]
    )


def test_a_fan_is_lines_and_a_band_is_shaded(fitted):
    (fan,), (band,) = fitted.plot_dirf("x1").axes, fitted.plot_dirf("x1", tau=0.1).axes
    table = fitted.dirf("x1")
    drawn = [line.get_ydata() for line in fan.lines[: len(LEVELS)]]
    np.testing.assert_allclose(drawn, table["estimate"].unstack().T)
    assert not fan.collections and "not a credible band" in legend(fan)
    assert "90% credible band" in legend(band)
    heights = band.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(table["upper_90"].xs(0.1, level="tau").max())
    assert "y (average)" in fan.get_ylabel() and "Horizon" in fan.get_xlabel()


def test_small_multiples_and_the_ranking(fitted):
    axes = fitted.plot_units("x1", ["C", "A"]).axes
    assert [ax.get_title() for ax in axes] == ["C", "A"]
    expected = fitted.dirf("x1", "C")["estimate"].xs(0.05, level="tau")
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), expected)
    assert "horizon 4" in fitted.plot_delta_es({"x1": 1}, 0.1, horizon=4).axes[0].get_title()


def test_predictive_fans_draw_the_quantiles(forecast):
    (bars,), (path,) = forecast.plot_fan().axes, forecast.plot_fan("B").axes
    assert min(bar.get_x() for bar in bars.patches) == pytest.approx(forecast.quantiles.min().min())
    lowest = [segment[0, 1] for segment in path.collections[-1].get_segments()]
    np.testing.assert_allclose(lowest, forecast.quantiles.loc["B", 0.05])
    assert "Quantiles of" in legend(bars) and "credible" not in legend(path)
    assert path.get_ylabel() == "y, mean of t+1 to t+4"
    with pytest.raises(ValueError, match="'Z' has no forecast"):
        forecast.plot_fan("Z")


def test_a_density_holds_the_stated_probability(forecast):
    at, density = forecast.plot_density("B", threshold=0).axes[0].lines[0].get_data()
    assert np.trapezoid(density, at) == pytest.approx(0.99, abs=0.005)
    below = at <= forecast.quantiles.loc["B", 0.5].iloc[0]
    assert np.trapezoid(density[below], at[below]) == pytest.approx(0.495, abs=0.02)


def test_the_cumulative_gain_ends_at_the_mean_difference(scores):
    figure, ax = pyplot.subplots()
    assert scores.plot_cumulative(ax=ax) is figure
    ends = [line.get_ydata()[-1] for line in ax.lines[:2]]
    np.testing.assert_allclose(ends, -6 * scores.diebold_mariano()["difference"])
