"""Levels of a fit in other libraries' tables."""

import shutil
import subprocess

import maketables
import pytest
from linearmodels import PanelOLS
from statsmodels.iolib.summary2 import summary_col

import panelqr as pq
from tests.results.helpers import run

LEVELS = [0.1, 0.5, 0.9]
NAMES = {"x1": "R&D_%^", "x2": "[Δπ]$#~\\", "unit": "firm_id", "period": "t_1", "y": "gdp_pc"}


@pytest.fixture(scope="module")
def models():
    data = pq.simulate(20, 15, seed=0).data
    data["a+b_c"] = data["unit"] % 2 + 2 * (data["period"] % 3)
    data = data.rename(columns=NAMES).set_index(["firm_id", "t_1"])
    y, x = data["gdp_pc"], data[[NAMES["x1"], NAMES["x2"]]]
    model = pq.PanelQuantReg(
        y, x.join(data["a+b_c"]), absorb=["t_1", "a+b_c"], cluster="firm_id", quantiles=LEVELS
    )
    res = run(model, sampler="variational", draws=100, chains=1)
    fe = PanelOLS(y, x, entity_effects=True, time_effects=True)
    fe.formula = "gdp_pc ~ x"  # maketables 0.2 fails on a model without one.
    return fe.fit(), res


def columns(res):
    return [res.at(tau) for tau in LEVELS]


def test_summary_col_has_every_row(models):
    res = models[1]
    column = summary_col(columns(res)).tables[0]["gdp_pc q0.9"]
    expected = {
        NAMES["x1"]: f"{res.params.loc[NAMES['x1'], 0.9]:.4f}",
        "Observations": "300",
        "Units": "20",
        "Effects: firm_id": "Yes",
        "Effects: t_1": "Yes",
        "Effects: a+b_c": "Yes",
        "Common factor": "No",
        "Clusters": "20",
        "Clustered by": "firm_id",
        "Pseudo R-squared": f"{res.prsquared[0.9]:.4f}",
    }
    assert column[list(expected)].to_dict() == expected


def test_maketables_has_every_row_beside_fixed_effects(models):
    fe, res = models
    table = maketables.ETable([fe, *columns(res)], coef_fmt="b:.5f (se:.5f)").df
    assert list(table.columns.get_level_values(1))[1:] == ["q0.1", "q0.5", "q0.9"]
    column, term = table.iloc[:, 1], NAMES["x2"]
    assert column["coef", term] == f"{res.params[0.1][term]:.5f} ({res.bse[0.1][term]:.5f})"
    assert (table.loc["fe"].loc[["firm_id", "t_1"]] == "x").all(axis=None)
    assert len(table.loc["fe"]) == 3 and (table.loc["stats", "Observations"] == "300").all()
    stats = column["stats"]
    assert stats[["Units", "Clusters", "S.E. type"]].tolist() == ["20", "20", "by: firm_id"]
    assert float(stats["Pseudo R²"]) == pytest.approx(res.prsquared[0.1], abs=5e-4)


def test_word_keeps_names_as_text(models):
    document = maketables.ETable([models[0], *columns(models[1])]).make("docx")
    cells = {cell.text for row in document.tables[0].rows for cell in row.cells}
    assert {*NAMES.values(), "q0.5", "Units"} <= cells


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles_with_awkward_names(models, tmp_path):
    fe, res = models
    tables = maketables.ETable([fe, *columns(res)]), summary_col(columns(res), stars=True)
    body = "\n\n".join(map(pq.to_latex, tables))
    assert body.count(r"R\&D\_\%") == 2
    preamble = r"\documentclass{article}\usepackage{booktabs,makecell,tabularx,threeparttable}"
    text = f"{preamble}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "t.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    if b".sty' not found" in done.stdout:
        pytest.skip("needs LaTeX's makecell and threeparttable")
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def test_to_latex_names_what_it_takes(models):
    with pytest.raises(TypeError, match="maketables or summary_col"):
        pq.to_latex(models[1])
