"""The application, on made-up data in which global temperature lowers next quarter's growth."""

import json
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import panelqr as pq
from panelqr import climate
from panelqr.climate._application import command, coverage, study, tables
from panelqr.climate._application.headline import headline
from panelqr.climate._application.settings import QUICK, Effort

CODES = ["BRA", "DEU", "IND", "USA"]
EFFECT = -3.0
SHORT = Effort(1, 10, 10)
TINY = replace(
    QUICK,
    horizons=(1, 4, 10),
    baseline=Effort(1, 60, 60),
    robustness=SHORT,
    start="2020Q3",
    forecast=SHORT,
    simulated_panel=(4, 30),
    simulated=SHORT,
)


def write_folder(folder):
    rng = np.random.default_rng(0)
    quarters = pd.period_range("2001Q4", "2021Q4", freq="Q", name="period")
    months = pd.period_range("1990-01", "2021-12", freq="M", name="period")
    codes = pd.Index(CODES, name="iso3")
    temperature = pd.DataFrame(rng.normal(12, 1, (len(months), 4)), months, codes)
    temperature.unstack().rename("temp").to_csv(folder / "temperature.csv")
    oil = pd.Series(rng.normal(3, 0.2, len(quarters)), quarters, name="poil")
    oil.to_csv(folder / "commodities.csv")
    (folder / "countries.csv").write_text(
        "iso3,country,weight,group\nUSA,<b>A & $B$</b>,0.4,AE\nDEU,Germany,0.2,AE\n"
        "IND,India,0.2,EM\nBRA,Brazil,0.2,EM\n"
    )
    macro = pd.DataFrame(index=pd.MultiIndex.from_product([codes, quarters]))
    for name, mean in {"y": 4.0, "Dp": 0.01, "r": 0.02, "ep": -3.0}.items():
        macro[name] = rng.normal(mean, 0.003, len(macro))
    macro.to_csv(folder / "macro.csv")
    shock = climate.load_panel(folder).query("country == 'USA'")["TG"].to_numpy()
    growth = 2 + EFFECT * np.r_[0, 0, shock[:-1]] + rng.normal(size=(4, len(quarters)))
    macro.assign(y=4 + growth.cumsum(axis=1).ravel() / 400).to_csv(folder / "macro.csv")
    features = [
        {
            "properties": {"iso3": code},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x, 1], [x, 0]]]},
        }
        for x, code in enumerate(CODES)
    ]
    (folder / "world.geojson").write_text(json.dumps({"features": features}))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The two folders, and the study and the figures that went into the report."""
    data, output = tmp_path_factory.mktemp("data"), tmp_path_factory.mktemp("output")
    write_folder(data)
    drawn, studies, save = [], [], Figure.savefig

    def keep(figure, *arguments, **options):
        drawn.append(figure)
        # Laying out a large grid takes longer than all the fits.
        save(figure if len(figure.axes) < 3 else Figure((1, 1)), *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", keep)
        patch.setattr(command, "headline", lambda done: studies.append(done) or headline(done))
        command.write_report(data, output, TINY, 1)
    return SimpleNamespace(data=data, output=output, study=studies[0], drawn=drawn)


def test_the_report_holds_every_exhibit_and_needs_no_other_file(finished):
    html = (finished.output / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"<figcaption>Figure (\d+)", html) == [str(n) for n in range(1, 14)]
    assert re.findall(r"<figcaption>Table (\d+)", html) == [str(n) for n in range(1, 7)]
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', html)
    )
    assert "&lt;b&gt;A &amp; $B$" in html and "<b>" not in html
    assert "Do not quote" in html and "have not converged" in html


def test_the_planted_effect_reaches_the_headline_and_the_figure(finished):
    output, drawn = finished.output, finished.drawn
    numbers = pd.read_csv(output / "headline.csv", index_col=0)["estimate"]
    name = "Response of the 10% quantile to global temperature"
    assert numbers[f"{name}, h=1"] == pytest.approx(EFFECT, abs=0.5)
    assert numbers[f"{name}, h=4"] == pytest.approx(EFFECT / 4, abs=0.6)

    fits = finished.study.projections["baseline"]
    by_hand = fits[1].params.loc[["TL", "TG", "VL", "VG"], :0.05].sum().mean()
    assert numbers["Change in 5% expected shortfall, h=1"] == pytest.approx(by_hand, rel=1e-3)
    gap = pd.read_csv(output / "headline.csv", index_col=0).filter(like="less advanced", axis=0)
    units = fits[1].delta_es(dict.fromkeys(["TL", "TG", "VL", "VG"], 1))["estimate"]
    _, estimate, lower, upper = gap.iloc[0]
    assert estimate == pytest.approx(units[CODES] @ [0.5, -0.5, 0.5, -0.5], rel=1e-3)
    assert lower < estimate < upper
    (panel,) = [ax for ax in drawn[3].axes if ax.get_title() == "Global temperature"]
    (median,) = [line for line in panel.lines if line.get_label() == "0.5"]
    assert median.get_ydata() == pytest.approx([fits[h].params.loc["TG", 0.5] for h in fits])


def test_each_robustness_run_drops_what_it_says(finished):
    fits = finished.study.projections
    assert fits["no_factor"][1].factor is None
    assert {"TG", "VG"}.isdisjoint(fits["no_global"][1].params.index)
    assert list(fits["advanced"][1].model.entities) == ["DEU", "USA"]
    assert list(fits["emerging"][1].model.entities) == ["BRA", "IND"]
    assert (fits["equal_loadings"][1].loadings == 1).all(axis=None)
    assert not (fits["baseline"][1].loadings == 1).all(axis=None)


def test_the_real_time_forecasts_have_other_shocks_and_the_same_outcomes(finished):
    papers, known = finished.study.backtest, finished.study.real_time
    pd.testing.assert_series_equal(papers.outcomes, known.outcomes)
    assert not np.allclose(papers.forecasts.loc["unit_qr"], known.forecasts.loc["unit_qr"])


@pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
def test_a_second_run_fits_only_what_is_damaged(finished, tmp_path, capsys, monkeypatch):
    data, output = finished.data, finished.output
    cache = shutil.copytree(output / "fits", tmp_path / "fits")
    (damaged,) = cache.glob("no_factor-*.nc")
    damaged.write_bytes(damaged.read_bytes()[:1000])
    monkeypatch.setattr(coverage, "_replicate", lambda *_: pytest.fail("simulated again"))
    again = study.run_study(data, TINY, cache, 1)
    assert re.findall(r"(\w+): fitting", capsys.readouterr().err) == ["no_factor"]
    pd.testing.assert_frame_equal(headline(again), headline(finished.study), rtol=1e-12)

    row = tables.shortfalls_without_factor(again).loc["India", "h=4"].astype(float)
    shock = dict.fromkeys(["TL", "TG", "VL", "VG"], 1)
    india = again.projections["baseline"][4].delta_es(shock).loc["IND", "estimate"]
    assert row["Baseline"] == pytest.approx(india, abs=0.005)
    assert row["Difference"] == pytest.approx(row["No factor"] - india, abs=0.011)


@pytest.mark.parametrize("change", [{"preset": "published"}, {"seed": 1}, "data", "version"])
def test_other_settings_data_or_code_never_reuse_a_fit(finished, tmp_path, monkeypatch, change):
    data = shutil.copytree(finished.data, tmp_path / "data")
    settings = replace(TINY, **change) if isinstance(change, dict) else TINY
    if change == "version":
        monkeypatch.setattr(study, "__version__", "99")
    if change == "data":
        countries = data / "countries.csv"
        countries.write_text(countries.read_text().replace("0.4", "0.5"))

    def fit(*_, **__):
        raise InterruptedError

    monkeypatch.setattr(pq.QuantileLocalProjections, "fit", fit)
    with pytest.raises(InterruptedError):
        study.run_study(data, settings, finished.output / "fits", 1)


def test_the_command_in_headline_mode(finished, tmp_path, capsys, monkeypatch):
    data = shutil.copytree(finished.data, tmp_path / "data", ignore=lambda *_: ["world.geojson"])
    monkeypatch.setattr(command, "QUICK", TINY)
    options = "--quick --headline --preset published --draws 12 --start 2021Q2 --jobs 1"
    assert command.main([str(data), "--output", str(tmp_path / "out"), *options.split()]) == 0
    assert "-0.460" in capsys.readouterr().out
    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "the map, is left out" in html and "intervals are too narrow" in html
    assert "for 2021Q3 to 2021Q4" in html and "1 x 12 draws" in html


@pytest.mark.parametrize(
    ("options", "message"),
    [([], "Give --start a quarter from 2007Q1"), (["--sampler", "nuts"], "interweaved")],
)
def test_mistakes_are_named_before_any_fit(tmp_path, capsys, options, message):
    write_folder(tmp_path)
    assert command.main([str(tmp_path), "--output", str(tmp_path / "out"), *options]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
