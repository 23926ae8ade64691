"""Describes the public names, and finds what a later version has taken from a description."""

import builtins
import dataclasses
import importlib
import inspect
import re
import warnings
from copy import copy
from functools import cache

import panelqr as pq

PACKAGES = ("", ".climate", ".kernels", ".priors", ".results", ".samplers", ".workflows")
KINDS = ("kernel", "basis", "prior", "sampler")
PROTOCOLS = ("__getitem__", "__iter__", "__len__", "__contains__", "__call__")
ABSENT = object()


@cache
def handed_out():
    """Instances of the classes that only the library builds, with a factor and without."""
    found = []

    class Watcher(pq.samplers.Sampler):
        def sweep(self, rng, state, target):
            pq.samplers.Gibbs().sweep(rng, state, target)
            found.extend([copy(state), target])

    truth = pq.simulate(4, 20, seed=0)
    short = {"draws": 4, "warmup": 0, "chains": 1, "seed": 0, "n_jobs": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.PanelQRWarning)
        for formula in ("y ~ x1 + C(unit)", "y ~ x1 + C(unit) | factor(w1)"):
            model = pq.PanelQuantReg.from_formula(formula, truth.data, quantiles=[0.1, 0.5])
            res = model.fit(Watcher(), **short)
            found += [res, res.at(0.5), res.get_prediction(), res.forecast(truth.data.tail(1))]
        found.append(model.fit("variational", draws=100, chains=1).equal_slopes())
        found += [truth, pq.backtest(model, 18, benchmarks=["historical"], **short)]
        found.append(pq.QuantileLocalProjections(model, horizons=[1]).fit(**short))
    return found


def instances(cls):
    if cls is pq.QuantileLocalProjections:
        res = instances(pq.PanelQuantRegResults)[0]
        return [cls(res.model, horizons=[1])]
    if issubclass(cls, pq.registry.Component) and not inspect.isabstract(cls):
        return [cls()]
    return [each for each in handed_out() if isinstance(each, cls)]


def arguments(function):
    """Each argument's name and kind, and whether it is required. Defaults may change.

    ``**options`` is left out, since it says nothing of what is accepted. See ``options.py``.
    """
    return [
        f"{each.name} {each.kind.name.lower()}"
        + " required" * (each.default is each.empty and each.kind is not each.VAR_POSITIONAL)
        for each in inspect.signature(function).parameters.values()
        if each.kind is not each.VAR_KEYWORD
    ]


def documented_attributes(cls):
    text = inspect.cleandoc(cls.__doc__ or "")
    section = re.search(r"^Attributes\n-+\n(.*?)(^\S[^\n]*\n-+$|\Z)", text, re.M | re.S)
    lines = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", section[1], re.M) if section else []
    return [name for line in lines for name in line.split(", ")]


def describe_class(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("panelqr")]
    names = {name for base in own for name in vars(base)} | {*documented_attributes(cls)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    if issubclass(cls, pq.registry.Component):
        names |= {name for each in instances(cls) for name in vars(each)}
    names = sorted(name for name in names if name in PROTOCOLS or not name.startswith("_"))
    methods = [name for name in names if callable(getattr(cls, name, None))]
    known = [*public().values(), *vars(builtins).values()]
    entry = {
        "bases": [base.__name__ for base in cls.__mro__[1:-1] if base in known],
        "abstract": sorted(getattr(cls, "__abstractmethods__", ())),
        "attributes": [name for name in names if name not in methods],
        "methods": {name: arguments(getattr(cls, name)) for name in methods},
    }
    built_by_users = not any(isinstance(each, cls) for each in handed_out())
    if built_by_users and inspect.isfunction(cls.__init__):
        entry["arguments"] = arguments(cls)
    return entry


def public():
    """Every public object, by its full name."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module("panelqr" + package)
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, each in vars(pq.exceptions).items():
        if inspect.isclass(each) and each.__module__ == "panelqr.exceptions":
            found[f"panelqr.exceptions.{name}"] = each
    return found | {"panelqr.simulation.Simulation": pq.simulation.Simulation}


def describe():
    """The interface of the panelqr that is imported. A second name points to the first."""
    names, first = {}, {}
    for name, each in public().items():
        if first.setdefault(id(each), name) != name:
            names[name] = {"same as": first[id(each)]}
        elif inspect.isclass(each):
            names[name] = describe_class(each)
        else:
            names[name] = {"arguments": arguments(each)} if callable(each) else {}
    return {"names": names, "registered": {kind: pq.registered(kind) for kind in KINDS}}


def broken_arguments(promised, function):
    """Why a call that suited the promised arguments might not suit the function."""
    if not callable(function):
        yield "can no longer be called"
        return
    old, new = ([each.split() for each in side] for side in (promised, arguments(function)))
    before, now = ({name: rest for name, *rest in side} for side in (old, new))
    for place, (name, kind, *_) in enumerate(old):
        if name not in now:
            yield f"has lost the argument {name}"
        elif now[name][0] not in (kind, "positional_or_keyword"):
            yield f"takes {name} as {now[name][0]}"
        elif kind != "keyword_only" and list(now).index(name) != place:
            yield f"has moved the argument {name}"
    if [name for name in now if name in before] != [name for name in before if name in now]:
        yield "has reordered its arguments"
    for name in now:
        if "required" in now[name] and "required" not in before.get(name, ()):
            yield f"now requires {name}"


def broken_class(entry, cls):
    for name in {*entry["bases"]} - {base.__name__ for base in cls.__mro__}:
        yield f"is no longer a {name}"
    for name in {*getattr(cls, "__abstractmethods__", ())} - {*entry["abstract"]}:
        yield f"now makes subclasses define {name}"
    for name, promised in entry["methods"].items():
        for fault in broken_arguments(promised, getattr(cls, name, None)):
            yield f".{name} {fault}"
    for name in entry["attributes"]:
        for holder in instances(cls) or [cls]:
            value = getattr(holder, name, ABSENT)
            if value is ABSENT or inspect.ismethod(value):
                yield f"has lost the attribute {name}"
            elif isinstance(holder, pq.samplers.State):
                # Users' samplers assign to the state's fields.
                try:
                    setattr(holder, name, value)
                except AttributeError:
                    yield f"no longer lets a sampler set {name}"


def broken(promised):
    """Every way in which the panelqr that is imported falls short of a description."""
    faults, now = set(), public()
    for name, entry in promised["names"].items():
        if name not in now:
            faults.add(f"{name} is gone")
            continue
        found = []
        if "same as" in entry and now[name] is not now.get(entry["same as"]):
            found.append(f"is no longer {entry['same as']}")
        if "arguments" in entry:
            found += broken_arguments(entry["arguments"], now[name])
        if "methods" in entry:
            found += broken_class(entry, now[name])
        faults |= {f"{name} {fault}".replace(" .", ".") for fault in found}
    for kind, names in promised["registered"].items():
        faults |= {f"the {kind} {name} is gone" for name in {*names} - {*pq.registered(kind)}}
    return sorted(faults)
