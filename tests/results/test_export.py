import csv
import io
import shutil
import subprocess
import warnings
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from matplotlib.cbook import is_math_text
from matplotlib.text import Text
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import panelqr as pq
from panelqr.results.tables.export import format_number
from tests.results.helpers import FEW, UNITS, changed, close, interval, run

NAMES = ["R&D_%", "<b>", "=1+1", "$x$", "[Δπ]^{é}\\#~", "a--b"]


@pytest.fixture(scope="module")
def awkward(data):
    labels = dict(zip(UNITS, [*NAMES, r"$\bad$", "_u"], strict=True))
    rows = data.assign(unit=data["unit"].map(labels)).set_index(["unit", "period"])
    exog = rows[[]].assign(
        **dict(zip(NAMES, np.random.default_rng(0).random((6, len(rows))), strict=True))
    )
    exog["$x$"] *= 1e9
    model = pq.PanelQuantReg(rows["y"].rename("$y_1$"), exog, factor=True, quantiles=FEW)
    return run(model, draws=10, warmup=10)


@pytest.fixture(scope="module")
def az():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        arviz = pytest.importorskip("arviz")
    if hasattr(arviz, "Numba"):
        arviz.Numba.disable_numba()  # It would spend seconds compiling for a few hundred draws.
    return arviz


def cells(text):
    return list(csv.reader(io.StringIO(text)))


def test_the_summary_shows_the_estimates(each):
    summary = each.summary(0.1, alpha=0.1, digits=6)
    assert isinstance(summary, Summary)
    row = next(row for row in cells(summary.as_csv()) if row[:1] == ["x1"])
    ends = each.conf_int(0.1).loc[("x1", 0.1)]
    close(row[1:5], [each.params.loc["x1", 0.1], each.bse.loc["x1", 0.1], *ends], 1e-6)
    assert row[1] in summary.as_text()
    assert row[1] in summary.as_latex()
    assert row[1] in summary.as_html()


def test_the_summary_names_the_method_and_repeats_warnings(res, published):
    assert all(word in str(res.summary()) for word in ("calibrated", "sandwich"))
    text = " ".join(str(published.summary()).split())
    assert all(words in text for words in ("published", "19 times", "have not converged"))


def test_the_summary_says_when_fitted_quantiles_miss_the_sample(res):
    posterior = res._fit.posterior
    raised = changed(res, unit_mean=posterior.unit_mean + np.array([1, 0, 0, 0]))
    assert "lie below" in str(raised.summary(0.5))
    assert "lie below" not in str(res.summary(0.5))


def test_small_numbers_keep_their_digits():
    shown = [format_number(value) for value in (0.0, -0.00013, 0.0123, 2.5e9, np.nan)]
    assert shown == ["0.0000", "-1.300e-04", "0.0123", "2.500e+09", ""]


def test_the_notebook_display(res):
    assert f"{res.params.loc['x1', 0.5]:.4f} ({res.bse.loc['x1', 0.5]:.4f})" in res._repr_html_()
    assert "480 rows" in repr(res)


def test_summary_col_takes_a_level_beside_other_models(res, data):
    ols, median = smf.ols("y ~ x1 + x2", data).fit(), smf.quantreg("y ~ x1 + x2", data).fit()
    views = [ols, median, res.at(0.1), res.at(0.9)]
    table = summary_col(views, stars=True, info_dict={"N": lambda r: int(r.nobs)}).tables[0]
    # statsmodels numbers every heading once two of them are the same.
    table.columns = [name.removesuffix(" I") for name in table]
    assert table.loc["x1", "y q0.9"].rstrip("*") == f"{res.params.loc['x1', 0.9]:.4f}"
    assert table.loc["x2", "y q0.1"].endswith("**") == (res.at(0.1).conf_int().loc["x2"].prod() > 0)
    assert table.loc["N"].astype(int).tolist() == [480] * 4


def test_a_view_between_levels(res):
    draws, view = res.draws("average").interp(tau=0.12), res.at(0.12)
    close(view.params, draws.mean(["chain", "draw"]))
    close(view.conf_int(0.1), interval(draws, 0.9))


def test_latex_escapes_names(awkward):
    latex = awkward.summary().as_latex()
    assert all(text in latex for text in (r"R\&D\_\%", r"\$x\$", "a-{}-b", r"\times 10^{-"))


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles(awkward, tmp_path):
    body = awkward.summary().as_latex()
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def test_html_keeps_names_as_text(awkward):
    for page in (awkward.summary().as_html(), awkward._repr_html_()):
        parser, texts = HTMLParser(), []
        parser.handle_data = texts.append
        parser.feed(page)
        assert set(NAMES) <= set(texts)
        assert "<b>" not in page


def test_csv_keeps_names_as_text(awkward):
    first = {row[0] for row in cells(awkward.summary().as_csv()) if row}
    assert set(NAMES) - first == {"=1+1"}
    assert "'=1+1" in first


def test_plots_keep_names_as_text(awkward):
    figures = [
        awkward.plot_params("$x$", "$x$"),
        awkward.plot_dirf({"$x$": 1}, r"$\bad$"),
        awkward.plot_units("$x$", ["$x$", r"$\bad$"]),
        awkward.plot_delta_es({"$x$": 1}, 0.1),
        awkward.plot_factor(),
    ]
    for figure in figures:
        texts = [text.get_text() for text in figure.findobj(Text)]
        assert any(r"\$" in text for text in texts)
        assert not any(map(is_math_text, texts))
    figures[2].canvas.draw()
    pyplot.close("all")


def test_arviz_summarises_and_plots(res, az, tmp_path):
    draws = res.to_arviz(units=True)
    assert set(draws.posterior.data_vars) == {"average", "population", "factor", "unit", "loadings"}
    chosen = {"var_names": ["average"], "coords": {"tau": [0.5]}}
    table = az.summary(draws, round_to=6, **chosen)
    close(table["mean"], res.params[0.5])
    az.plot_trace(draws, var_names=["average"], coords={"tau": [0.5], "term": ["x1"]})
    az.plot_forest(draws, **chosen)
    pyplot.close("all")
    draws.to_netcdf(str(tmp_path / "draws.nc"))


def test_diagnostics_are_arviz_s(published, az):
    draws = published.draws("average").sel(term="x2", tau=0.15).to_numpy()
    tail = az.ess(draws, method="tail", prob=(0.05, 0.95))
    expected = [az.rhat(draws), az.ess(draws), tail, az.mcse(draws)]
    np.testing.assert_allclose(published.diagnostics().loc[("x2", 0.15)], np.hstack(expected), 1e-3)


def test_independent_draws_have_no_r_hat(res, tmp_path):
    record = replace(res._fit.record, markov=False)
    shuffled = np.random.default_rng(0).permutation(res._fit.posterior.chain_average, axis=1)
    fit = changed(res, chain_average=shuffled)._fit
    type(res)(replace(fit, record=record), res.model).save(tmp_path / "fit.nc")
    loaded = pq.load(tmp_path / "fit.nc")
    assert loaded.diagnostics()["r_hat"].isna().all()
    close(loaded.diagnostics()["mcse"], res.bse.stack() / np.sqrt(400))
    assert "R-hat does not apply" in str(loaded.summary(0.5))


def test_diagnostics_show_a_stuck_chain_beneath_the_adjustment(res):
    posterior = res._fit.posterior
    apart = posterior.chain_average + np.float32([0, 5])[:, None, None, None]
    stuck = changed(res, chain_average=apart)
    assert (stuck.diagnostics().loc["x1", "r_hat"] > 1.5).all()
