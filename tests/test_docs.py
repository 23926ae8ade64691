"""The ``python`` blocks of the README and of each page run, top to bottom."""

import re
import runpy
import warnings
from copy import deepcopy
from pathlib import Path

import joblib
import matplotlib
import pytest
from matplotlib import pyplot

import panelqr as pq
from panelqr import registry

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def script(page):
    """A page's code, on the same lines as in the page, so that a traceback points there."""
    text, code = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


def named(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def run(code, folder, monkeypatch):
    # Fits of the default length take most of the time, and ``make check-install`` runs one.
    for name, short in {"draws": 100, "warmup": 60, "chains": 2}.items():
        monkeypatch.setitem(pq.PanelQuantReg.fit.__kwdefaults__, name, short)
    monkeypatch.setattr(registry, "_classes", deepcopy(registry._classes))
    monkeypatch.chdir(folder)
    matplotlib.use("Agg")
    (folder / "page.py").write_text(code, encoding="utf-8")
    with warnings.catch_warnings(), joblib.parallel_config(backend="sequential"):
        warnings.simplefilter("ignore", pq.ConvergenceWarning)
        try:
            runpy.run_path(str(folder / "page.py"), run_name="__main__")
        finally:
            pyplot.close("all")


@named([page for page in PAGES if script(page)])
def test_the_examples_run(page, tmp_path, monkeypatch):
    run(script(page), tmp_path, monkeypatch)


@named(PAGES)
def test_blocks_that_cannot_run_here_at_least_compile(page):
    for code in re.findall(r"^```py\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S):
        compile(code, page.name, "exec")


def test_the_demo_prints_its_tables_and_writes_its_figure(tmp_path, monkeypatch, capsys):
    run((ROOT / "examples" / "demo.py").read_text(encoding="utf-8"), tmp_path, monkeypatch)
    printed = capsys.readouterr().out
    assert "Panel average at quantile 0.1" in printed and "fe_std_error" in printed
    assert (tmp_path / "output" / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    links = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    pages = {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md")}
    assert pages - set(links) == {"docs/index.md"}
