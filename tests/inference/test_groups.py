"""Groups that share shocks are found where there are some, and nowhere else."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import designs
from panelqr.inference.components import Table
from panelqr.inference.feedback import demean
from panelqr.inference.groups import find_groups
from tests.inference.helpers import draw, fit, miss

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")


def small_regions(rng, units, periods):
    return designs.regions(rng, units, periods, count=8)


def groups_of(data):
    """From the errors of two-way fixed effects, whose slope holds part of the shocks."""
    codes = data["unit"].to_numpy(), data["period"].to_numpy()
    y, x = demean(data[["y", "x"]].to_numpy(), codes, np.ones(len(data))).T
    return find_groups(Table(*codes), y - x * (x @ y) / (x @ x), x[:, None])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kept", [1, 0.9])
def test_small_regions_are_found(sign, kept):
    data = draw(small_regions, 48, 30).data.sample(frac=kept, random_state=0).sort_index()
    found, true = groups_of(data.assign(x=sign * data["x"])), np.arange(48) % 8
    counts = pd.crosstab(found, true)
    # Nine units in ten are with their own region, which is neither merged nor split.
    assert min(counts.max(axis=0).sum(), counts.max(axis=1).sum()) > 0.9 * 48


@pytest.mark.parametrize(
    "design", [designs.plain, designs.walks, designs.volatility, designs.exposure, designs.shocks]
)
def test_noise_and_factors_form_no_groups(design):
    assert sum(groups_of(draw(design, 50, 20, seed).data) is None for seed in range(20)) >= 18


@pytest.mark.parametrize("periods", [8, 10, 12])
def test_noise_forms_no_groups_in_a_short_wide_panel(periods):
    found = (groups_of(draw(designs.unlike, 200, periods, seed).data) for seed in range(20))
    assert sum(each is None for each in found) >= 18


def test_a_wild_row_or_unit_hides_no_groups():
    case = draw(small_regions, 48, 30)
    data = case.data.copy()
    data.loc[100, "y"] = 1e4
    data.loc[data["unit"] == 0, ["y", "x"]] *= 50
    assert miss(fit(case, data=data, factors=3), case) < 2.5


@pytest.mark.parametrize("seed", range(3))
def test_a_unit_whose_outcome_never_moves_does_not_decide_its_group(seed):
    case = draw(small_regions, 48, 30, seed)
    data = case.data.assign(y=case.data["y"].where(case.data["unit"] != 5, 1.0))
    assert miss(fit(case, data=data, factors=2), case) < 2.5


def test_a_regional_term_keeps_its_comparison_between_regions():
    rng, found = np.random.default_rng(1), []
    for seed in range(6):
        case, regional = draw(small_regions, 48, 30, seed), rng.standard_normal((8, 30))
        data = case.data.assign(z=regional[case.data["region"], case.data["period"]])
        results = fit(case, "y ~ x + z | factor()", data.assign(y=data["y"] + data["z"]), factors=3)
        found.append([results.params.loc["z", 0.5] - 1, results.bse.loc["z", 0.5]])
    # The regions' shocks give its slope a standard deviation of about 0.12.
    error, claimed = np.sqrt(np.mean(np.square(found), axis=0))
    assert error < 0.2 and claimed < 0.2
