"""The tidy tables against the publishers' files, where their vintages overlap."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelqr import climate

EURO_MEMBERS = ["AUT", "BEL", "DEU", "ESP", "FIN", "FRA", "ITA", "NLD"]


@pytest.fixture(scope="module")
def panel(real_data):
    return climate.load_panel(real_data)


@pytest.fixture(scope="module")
def published(real_data):
    folder = real_data / "publishers"
    if not folder.is_dir():
        pytest.skip(f"the publishers' files are not in {folder}")
    macro, commodities = climate.read_gvar(folder / "Country Data (1979Q2-2019Q4).xls")
    weights = climate.read_ppp_weights(folder / "PPP-GDP WDI (1990-2018).xls")
    temperature = climate.read_weighted_climate(folder / "gadm0_era_tmp_pop_2015_monthly.csv")
    return macro, temperature, weights, commodities


def test_the_panel_is_balanced_and_complete(panel):
    assert len(panel) == 33 * 177
    assert [str(panel["quarter"].min()), str(panel["quarter"].max())] == ["1979Q3", "2023Q3"]
    assert panel.isna().sum().loc[lambda n: n > 0].to_dict() == {"y": 33}
    assert_allclose(panel.groupby("country")[["TL", "TG", "VL", "VG"]].std(), 1)


def test_the_weights_are_those_of_the_tidy_table(real_data, published):
    tidy = pd.read_csv(real_data / "climate" / "countries.csv", index_col="iso3")["weight"]
    assert published[2].to_dict() == pytest.approx(tidy.to_dict())


def test_the_publishers_files_give_the_same_panel_up_to_revisions(panel, published):
    theirs = climate.build_panel(*published).set_index(["country", "quarter"])
    ours = panel.set_index(["country", "quarter"]).loc[theirs.index]
    assert len(theirs) == 33 * 162
    assert theirs["group"].equals(ours["group"])
    same = ["growth", "inflation", "rer", "oil"]  # Both hold the 2019 vintage for the euro area.
    assert_allclose(theirs.loc[EURO_MEMBERS, same], ours.loc[EURO_MEMBERS, same], atol=1e-5)
    assert theirs[[*same, "rstar"]].corrwith(ours[[*same, "rstar"]]).min() > 0.98
    # One weights temperature by population and the other by area.
    assert theirs[["TL", "TG"]].corrwith(ours[["TL", "TG"]]).min() > 0.9
