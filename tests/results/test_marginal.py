"""Effects of a column, against derivatives worked by hand and against predictions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.interpolate import BSpline

import panelqr as pq
from tests.results.helpers import close, run

LEVELS = [0.1, 0.5, 0.9]
FORMULA = "y ~ a + I(a**2) + np.log(b) + bs(c, df=4) + d * e + g + on + f + lag(f) | factor()"


@pytest.fixture(scope="module")
def rows():
    """An unbalanced panel with weights, whose units differ in the mean of a."""
    rng, (unit, period) = np.random.default_rng(0), np.indices((6, 70)).reshape(2, -1)
    a, d, e, f, noise = rng.standard_normal((5, len(unit)))
    rows = pd.DataFrame({"unit": unit, "period": period, "a": 20 + a + unit / 2, "d": d, "f": f})
    rows = rows.assign(b=rng.lognormal(-3, 1, len(a)), c=rng.random(len(a)), e=50 * e + 100)
    rows = rows.assign(g=rng.choice(list("pqr"), len(a)), on=rng.integers(0, 2, len(a)))
    rows["y"] = (1 + unit / 5) * (a - a**2 / 4 + d * e) + np.log(rows["b"]) + rows["on"] + f + noise
    rows["w"], rows["side"] = rng.uniform(1, 3, len(a)), np.where(unit < 2, "west", "east")
    return rows[period < 70 - 4 * unit].sample(frac=1, random_state=0)


def quick(formula, rows, **options):
    options |= {"entity": "unit", "time": "period", "quantiles": LEVELS}
    model = pq.PanelQuantReg.from_formula(formula, rows, **options)
    return run(model, sampler="variational", draws=100, chains=1)


@pytest.fixture(scope="module")
def rich(rows):
    return quick(FORMULA, rows, weights="w")


def by_hand(res, rows, slopes):
    """Each row's derivative of each term, times its unit's coefficient, averaged."""
    rows = rows.loc[res.fittedvalues.index.intersection(rows.index)]
    loads = pd.DataFrame(slopes(rows), rows.index).mul(rows["w"] / rows["w"].sum(), axis=0)
    loads = loads.groupby(rows["unit"]).sum()
    estimate = sum(
        loads[term] @ res.unit_params.xs(term, level=1).loc[loads.index] for term in loads
    )
    draws = res.draws("unit").isel(chain=0).sel(entity=list(loads.index), term=list(loads))
    draws = np.einsum("snlp,np->sl", draws, loads)
    return np.column_stack([estimate, *np.quantile(draws, [0.05, 0.95], axis=0)])


def spline(rows, c):
    knots = np.r_[[c.min()] * 4, c.median(), [c.max()] * 4]
    slopes = BSpline(knots, np.eye(5), 3).derivative()(rows["c"])
    return {f"bs(c, df=4)[{k}]": slopes[:, k + 1] for k in range(4)}


SLOPES = {
    "a": lambda rows: {"a": 1, "I(a ** 2)": 2 * rows["a"]},
    "b": lambda rows: {"np.log(b)": 1 / rows["b"]},
    "d": lambda rows: {"d": 1, "d:e": rows["e"]},
    "e": lambda rows: {"e": 1, "d:e": rows["d"]},
    "f": lambda rows: {"f": 1, "lag(f)": 1},
    "on": lambda rows: {"on": 1},
}


@pytest.mark.parametrize("name", SLOPES)
def test_effects_are_the_analytic_ones(rich, rows, name):
    found = rich.marginal_effects(name)
    assert list(found) == ["estimate", "lower", "upper"] and list(found.index) == LEVELS
    close(found, by_hand(rich, rows, SLOPES[name]))


def test_a_spline_s_effect_is_its_derivative(rich, rows):
    c = rows.loc[rich.fittedvalues.index, "c"]
    close(rich.marginal_effects("c"), by_hand(rich, rows, lambda part: spline(part, c)))


def test_a_category_gives_contrasts(rich, rows):
    found = rich.marginal_effects("g")
    assert found.index.names == ["g", "tau"]
    for value in "qr":
        close(found.loc[value], by_hand(rich, rows, lambda _, v=value: {f"g[T.{v}]": 1}))


def test_a_curve_by_group(rich, rows):
    found = rich.marginal_effects("a", at={"a": [19, 22]}, by=rows["side"])
    assert found.index.names == ["side", "a", "tau"]
    for side, part in rows.groupby("side"):
        close(found.loc[side].loc[22], by_hand(rich, part.assign(a=22), SLOPES["a"]))
    sides = rows.groupby("unit")["side"].first()
    close(rich.marginal_effects("a", at={"a": [19, 22]}, by=sides), found)


def test_other_columns_can_be_set(rich, rows):
    found = rich.marginal_effects("d", at={"e": 120}, by="g")
    close(found.loc["q"], by_hand(rich, rows[rows["g"] == "q"].assign(e=120), SLOPES["d"]))


def test_a_plain_slope_in_a_balanced_panel_is_its_coefficient(res):
    found = res.marginal_effects("x2")
    close(found["estimate"], res.params.loc["x2"])
    close(found[["lower", "upper"]], res.conf_int(0.1).loc["x2"])


@pytest.mark.filterwarnings("ignore::panelqr.ExtrapolationWarning")
def test_a_curved_scaling_agrees_with_predictions(curved, data):
    moved = [curved.predict(data.assign(x1=data["x1"] + step)) for step in (-1e-3, 1e-3)]
    close(curved.marginal_effects("x1")["estimate"], (moved[1] - moved[0]).mean() / 2e-3, 0.01)


def test_projections_stack_their_horizons(fitted):
    found, last = fitted.marginal_effects("x1"), fitted.horizons[-1]
    assert found.index.names == ["horizon", "tau"]
    close(found.loc[last], fitted[last].marginal_effects("x1"))
    line = fitted.plot_marginal_effects("x1", horizon=last, tau=0.5).axes[0].lines[0]
    close(line.get_ydata(), found.loc[(last, 0.5), "estimate"])
    pyplot.close("all")


def test_loaded_results_give_the_same_effects(rich, tmp_path):
    rich.save(tmp_path / "fit.nc")
    close(pq.load(tmp_path / "fit.nc").marginal_effects("c"), rich.marginal_effects("c"))


def test_what_a_slope_misses_is_said(rows):
    res = quick("y ~ a + I(a > 21) + diff(d) + e + I(e > 0):f", rows)
    with pytest.warns(pq.PanelQRWarning, match=r"misses what \['I\(a > 21\)"):
        res.marginal_effects("a")
    with pytest.raises(ValueError, match="step or a difference"):
        res.marginal_effects("d")


def test_a_common_term_s_effect_is_the_analytic_one(rows):
    res = quick("y ~ a + I(a**2) + d * e", rows, weights="w", common=["d", "d:e"], absorb="period")
    for name in "ade":
        close(res.marginal_effects(name), by_hand(res, rows, SLOPES[name]))
    found = res.marginal_effects("d", at={"e": 0}, by=rows["side"])
    close(found.loc["west", "estimate"], res.params.loc["d"])
    close(found.loc["east", ["lower", "upper"]], res.conf_int(0.1).loc["d"])


def test_an_absorbed_part_of_an_effect_is_said(rows):
    rows = rows.assign(age=rows["period"] + 7 * rows["unit"])
    with pytest.warns(pq.IdentificationWarning, match="Left out"):
        res = quick("y ~ age + I(age**2) + d * e", rows, absorb=["period", "g"])
    with pytest.warns(pq.IdentificationWarning, match=r"also acts through \['age'\]"):
        res.marginal_effects("age")
    with pytest.raises(ValueError, match="It is absorbed"):
        res.marginal_effects("g")
    part = rows[rows["g"] == "p"].assign(w=1)
    close(res.marginal_effects("d", by="g").loc["p"], by_hand(res, part, SLOPES["d"]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ({"column": "np.log(b)"}, "use dirf"),
        ({"column": "y"}, "No term uses"),
        ({"column": "a", "by": "side"}, "Pass the column itself"),
        ({"column": "a", "at": {"g": "z"}}, "'z'"),
        ({"column": "a", "at": {"a": np.nan}}, "finite"),
        ({"column": "g", "at": {"g": "p"}}, "compares its values"),
    ],
)
def test_mistakes_are_named(rich, call, words):
    with pytest.raises(ValueError, match=words):
        rich.marginal_effects(**call)


def test_values_beyond_the_sample_warn(rich):
    with pytest.warns(pq.ExtrapolationWarning), pytest.raises(ValueError, match="at="):
        rich.marginal_effects("b", at={"b": -1})


def test_the_figure_draws_the_table_and_the_data(rich):
    figure, axes = pyplot.subplots(1, 2)
    assert rich.plot_marginal_effects("a", ax=axes[0]) is figure
    x, y = axes[0].lines[0].get_data()
    close(y, rich.marginal_effects("a", at={"a": x})["estimate"].xs(0.1, level="tau"))
    assert "Rows of the data" in axes[0].get_legend_handles_labels()[1]
    rich.plot_marginal_effects("g", ax=axes[1])
    close(axes[1].lines[1].get_ydata(), rich.marginal_effects("g").loc["r", "estimate"])
    pyplot.close("all")
