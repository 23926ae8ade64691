import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from panelqr import climate
from panelqr.exceptions import DataWarning

SHOCKS = ["TL", "TG", "VL", "VG"]


def wide(table, column):
    return table.pivot(index="quarter", columns="country", values=column)


def test_macro_columns_by_hand(inputs):
    inputs["macro"] = pd.DataFrame(
        {
            "iso3": np.repeat(["DEU", "SAU", "USA"], 3),
            "period": pd.PeriodIndex(["2001Q1", "2001Q2", "2001Q3"] * 3, freq="Q"),
            "y": [4, 4.01, 4.03, 5, 4.99, 4.99, 6, 6.005, 6.02],
            "Dp": [0, 0.01, 0.02] * 3,
            "r": [0, 0.03, 0.006, np.nan, np.nan, np.nan, 0, 0.015, 0.006],
            "ep": [1, 1.1, 1.05, 2, 2, 2.01, np.nan, np.nan, np.nan],
        }
    )
    panel = climate.build_panel(**inputs)
    assert list(panel["quarter"].astype(str)) == ["2001Q2", "2001Q3"] * 3
    assert_allclose(panel["growth"], [4, 8, -4, 0, 2, 6])
    assert_allclose(panel["y"], [8, np.nan, 0, np.nan, 6, np.nan])
    assert_allclose(panel["inflation"], [4, 8] * 3)
    assert_allclose(panel["rer"], [40, -20, 0, 4, 0, 0])
    assert_allclose(panel["rstar"], [8, 2.4] * 3)
    assert_allclose(panel["oil"], np.tile(inputs["commodities"]["poil"]["2001Q2":"2001Q3"], 3))
    assert list(panel["group"]) == ["AE", "AE", "EM", "EM", "AE", "AE"]


def test_folder_and_its_parent_give_the_panel_of_the_frames(inputs, folder):
    expected = climate.build_panel(**inputs)
    assert_frame_equal(climate.load_panel(folder), expected)
    assert_frame_equal(climate.load_panel(str(folder.parent)), expected)


def test_regressors_are_the_split_shocks_over_their_standard_deviations(inputs, folder):
    panel, shocks = climate.load_panel(folder), climate.load_shocks(folder)
    filtered = climate.ar_shocks(climate.to_quarterly(climate.deseasonalise(inputs["temperature"])))
    assert_allclose(wide(shocks, "shock"), filtered["2000Q1":])
    assert_allclose(wide(shocks, "volatility").iloc[0], np.sqrt((filtered[-15:-11] ** 2).mean()))
    for letter, name in (("T", "shock"), ("V", "volatility")):
        common = wide(shocks, name) @ inputs["weights"]
        local = wide(shocks, name).sub(common, axis=0)
        assert_allclose(wide(shocks, f"global_{name}")["DEU"], common)
        assert_allclose(wide(panel, letter + "L"), local / local.std())
        assert_allclose(wide(panel, letter + "G")["SAU"], common / common.std())


def test_a_subset_has_its_own_split_but_the_world_rate(folder):
    subset = climate.load_panel(folder, countries=["SAU", "DEU"])
    shocks = wide(climate.load_shocks(folder), "shock")
    common = 0.75 * shocks["DEU"] + 0.25 * shocks["SAU"]
    assert_allclose(wide(subset, "TG")["DEU"], common / common.std())
    assert_allclose(subset["rstar"], climate.load_panel(folder)["rstar"][:24])


@pytest.mark.parametrize("real_time", [True, False])
def test_only_real_time_ignores_garbage_in_the_future(inputs, real_time):
    def known():
        panel = climate.build_panel(**inputs, real_time=real_time)
        return panel[panel["quarter"] <= "2001Q2"].drop(columns="y")

    before = known()
    inputs["temperature"].loc["2001-07":] *= [1e6, -37.0, 0.0]
    inputs["macro"].loc[inputs["macro"]["period"] > "2001Q2", ["y", "Dp", "r", "ep"]] *= -99
    inputs["commodities"].loc["2001Q3":] = 1e9
    assert before.notna().all(axis=None)
    assert before.equals(known()) == real_time


@pytest.mark.parametrize("countries", [None, ["SAU", "USA"]])
def test_an_origins_shocks_are_those_of_data_that_end_there(inputs, folder, countries):
    panel = climate.load_panel(folder, countries=countries)
    known = panel[panel["quarter"] <= "2001Q2"].sample(frac=1, random_state=0)
    found = climate.real_time_shocks(folder, countries=countries)(known)
    inputs["temperature"] = inputs["temperature"][:"2001-06"]
    inputs["macro"] = inputs["macro"][inputs["macro"]["period"] <= "2001Q2"]
    expected = climate.build_panel(**inputs, countries=countries)
    assert_allclose(found.sort_index()[SHOCKS], expected[SHOCKS])
    assert not np.allclose(found["TG"], known["TG"])
    assert_frame_equal(found.drop(columns=SHOCKS), known.drop(columns=SHOCKS))


def test_growth_does_not_bridge_a_gap(inputs):
    inputs["macro"] = inputs["macro"].drop(index=5)  # Germany in 2001Q1.
    with pytest.warns(DataWarning) as caught:
        germany = climate.build_panel(**inputs).query("country == 'DEU'").set_index("quarter")
    assert "first is DEU 2001Q1" in str(caught[0].message)
    assert "short rate r is missing for ['DEU']" in str(caught[1].message)
    assert list(germany.index[germany["growth"].isna()].astype(str)) == ["2001Q1", "2001Q2"]
    assert list(germany.index[germany["y"].isna()].astype(str)) == ["2000Q4", "2001Q1", "2002Q4"]


def test_temperatures_that_end_early_leave_missing_shocks(inputs):
    inputs["temperature"] = inputs["temperature"].iloc[:-1]
    with pytest.warns(DataWarning, match="3 of 36 rows lack TL, TG, VL, VG"):
        panel = climate.build_panel(**inputs)
    assert panel.loc[panel["quarter"] == "2002Q4", SHOCKS].isna().all(axis=None)


@pytest.mark.parametrize("months", [slice("1980-03", "1980-03"), slice("1972-01", "1979-12")])
@pytest.mark.parametrize("real_time", [False, True])
def test_a_gap_before_the_panel_warns(inputs, months, real_time):
    earlier = inputs["temperature"].set_axis(inputs["temperature"].index - 372).iloc[::-1]
    inputs["temperature"] = pd.concat([earlier, inputs["temperature"]]).sort_index()
    whole = climate.build_panel(**inputs, real_time=real_time)
    inputs["temperature"].loc[months, "SAU"] = np.nan
    with pytest.warns(DataWarning, match=f"first is SAU {months.start}. Gaps are not filled"):
        panel = climate.build_panel(**inputs, real_time=real_time)
    assert panel[SHOCKS].notna().all(axis=None) and not np.allclose(panel["TG"], whole["TG"])
    with warnings.catch_warnings(action="error"):
        climate.build_panel(**inputs, real_time=real_time, countries=["DEU", "USA"])


def test_absent_rows_before_the_panel_warn_in_a_folder(folder):
    path = folder / "temperature.csv"
    path.write_text(
        "".join(row for row in path.read_text().splitlines(True) if ",1975-06," not in row)
    )
    for load in (climate.load_panel, climate.load_shocks):
        with pytest.warns(DataWarning, match="3 monthly temperatures.*DEU 1975-06"):
            load(folder)


def test_the_euro_area_pools_its_members(inputs):
    expected = climate.build_panel(**inputs)
    others = ["AUT", "BEL", "ESP", "FIN", "FRA", "ITA", "NLD"]
    wobble = np.random.default_rng(2).normal(size=len(inputs["temperature"]))
    # Weighted by 0.16 and 7 x 0.02, the members add up to Germany as it was.
    for code in others:
        inputs["temperature"][code] = inputs["temperature"]["DEU"] + 8 * wobble
        inputs["weights"][code] = 0.02
    inputs["temperature"]["DEU"] -= 7 * wobble
    inputs["weights"]["DEU"] = 0.16
    inputs["macro"] = inputs["macro"].replace({"iso3": {"DEU": "EURO"}})
    panel = climate.build_panel(**inputs)
    assert_allclose(panel[[*SHOCKS, "rstar"]], expected[[*SHOCKS, "rstar"]])
    assert list(panel.loc[0, ["country", "group", "name"]]) == ["EURO", "AE", "Euro area"]


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("macro", lambda x: x.drop(columns="Dp"), r"lacks the columns \['Dp'\]"),
        ("macro", lambda x: pd.concat([x, x[:1]]), "several rows for DEU 1999Q4"),
        ("macro", lambda x: x.replace({"iso3": {"SAU": "EURO"}}), r"includes \['DEU'\]"),
        ("temperature", lambda x: x.assign(SAU=np.nan), r"no temperatures for \['SAU'\]"),
        ("weights", lambda x: x.drop("USA"), r"weights of \['USA'\]"),
        ("commodities", lambda x: x.asfreq("M"), "calendar quarter"),
        ("countries", lambda _: ["DEU", "US"], r"Unknown countries \['US'\]"),
        ("countries", lambda _: "DEU", "at least two"),
    ],
)
def test_inputs_that_do_not_fit_are_refused(inputs, name, spoil, message):
    with pytest.raises(ValueError, match=message):
        climate.build_panel(**inputs | {name: spoil(inputs.get(name))})


def test_a_table_may_be_a_workbook_but_not_both(folder):
    expected = climate.load_panel(folder)
    pd.read_csv(folder / "macro.csv").to_excel(folder / "Macro.xlsx")
    with pytest.raises(ValueError, match="Keep one"):
        climate.load_panel(folder)
    (folder / "macro.csv").unlink()
    assert_frame_equal(climate.load_panel(folder), expected)


def test_a_missing_table_is_named(folder):
    (folder / "commodities.csv").unlink()
    with pytest.raises(FileNotFoundError, match=r"no commodities\.csv"):
        climate.load_panel(folder)


def test_a_macro_file_that_lost_a_country_is_refused(folder, inputs):
    inputs["macro"][:26].to_csv(folder / "macro.csv")
    with pytest.raises(ValueError, match=r"\['USA'\] are in only one"):
        climate.load_panel(folder)


def test_a_name_in_a_legacy_code_page_is_not_guessed(folder):
    text = (folder / "countries.csv").read_text().replace("United States", "États-Unis")
    (folder / "countries.csv").write_text(text, encoding="utf-8")
    assert climate.load_panel(folder)["name"].iloc[-1] == "États-Unis"
    (folder / "countries.csv").write_text(text, encoding="cp1252")
    with pytest.raises(ValueError, match=r"line 2.*Save it as CSV UTF-8"):
        climate.load_panel(folder)
