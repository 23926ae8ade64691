"""The Examples sections of the public docstrings run."""

import doctest
import inspect

import pytest

import panelqr as pq
from tests.manual import run


def examples(thing):
    return doctest.DocTestParser().get_examples(inspect.getdoc(thing) or "")


def documented():
    """Each public object or member with examples, the model first."""
    found = {"PanelQuantReg": pq.PanelQuantReg}
    for module in (pq, pq.results, pq.kernels, pq.priors, pq.samplers):
        for name in module.__all__:
            found[name] = thing = getattr(module, name)
            if inspect.isclass(thing):
                members = (each for each in dir(thing) if not each.startswith("_"))
                found |= {f"{name}.{each}": getattr(thing, each) for each in members}
    ours = (each for each in found.items() if callable(each[1]) or isinstance(each[1], property))
    return {name: thing for name, thing in ours if examples(thing)}


@pytest.mark.parametrize(
    "name",
    ["PanelQuantReg", "PanelQuantRegResults", "QuantileLocalProjections", "backtest", "simulate"],
)
def test_the_main_objects_have_examples(name):
    assert examples(getattr(pq, name))


def test_the_examples_run(tmp_path, monkeypatch):
    """The example of a class or a function sets names for the later ones."""
    code = "shared = {}\n"
    for name, thing in documented().items():
        lines = (e.source for e in examples(thing) if not e.options.get(doctest.SKIP))
        names = "dict(shared)" if "." in name else "shared"
        code += f"exec(compile({''.join(lines)!r}, {name!r}, 'exec'), {names})\n"
    run(code, tmp_path, monkeypatch)
