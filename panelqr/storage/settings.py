"""A model's settings as plain values, and back. Components are named, never serialised."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from panelqr import registry
from panelqr.exceptions import StorageError
from panelqr.specification import OPTIONS, Specification, specify

_PROBES = np.array([[0.0, 0.1], [0.5, 2.0]])


def plain(value: Any) -> Any:
    """A value as JSON would return it. An object that JSON cannot hold leaves its type's name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return {"unsaved": type(value).__name__}


def _holds_unsaved(value: Any) -> bool:
    if isinstance(value, dict):
        return "unsaved" in value or _holds_unsaved(list(value.values()))
    return isinstance(value, list) and any(map(_holds_unsaved, value))


def _describe(kind: str, component: Any) -> dict[str, Any]:
    entry = {
        "name": registry.name_of(kind, component),
        "class": type(component).__name__,
        "settings": plain(registry.settings(component)),
    }
    if kind == "kernel":
        # Predictions for new units call the kernel again, so it must be the very same function.
        entry["probes"] = plain(component.correlation(_PROBES))
    return entry


def _rebuild(kind: str, entry: dict[str, Any], supplied: Mapping[str, Any]) -> Any:
    name, settings = entry["name"] or entry["class"], entry["settings"]
    choice = supplied.get(name, supplied.get(entry["class"]))
    if choice is None and registry.is_registered(kind, entry["name"]):
        choice = registry.lookup(kind, name)
    needs = f"The saved model uses the {kind} {name!r}, with settings {settings}"
    remedy = f"Pass an instance: load(path, components={{{name!r}: {entry['class']}(...)}})."
    if choice is None:
        raise StorageError(f"{needs}, which is not registered here. {remedy}")
    if isinstance(choice, type):
        if _holds_unsaved(settings):
            raise StorageError(f"{needs}, some of which a file cannot hold. {remedy}")
        try:
            choice = choice(**settings)
        except TypeError as error:
            raise StorageError(f"{needs}, which its class does not take. {remedy}") from error
    try:
        found = _describe(kind, registry.resolve(kind, choice))
    except TypeError as error:
        raise StorageError(f"{needs}, and {choice!r} is not a {kind}. {remedy}") from error
    if any(found["settings"].get(key) != value for key, value in settings.items()):
        raise StorageError(f"{needs}, but the one given has {found['settings']}. {remedy}")
    if not np.allclose(found.get("probes", 0), entry.get("probes", 0), rtol=1e-9, atol=1e-12):
        raise StorageError(f"{needs}, but the one given has another correlation function. {remedy}")
    return choice


def write_spec(spec: Specification) -> dict[str, Any]:
    """Every setting, so that a later change to a preset cannot change a saved model."""
    return {name: plain(getattr(spec, name)) for name in OPTIONS} | {
        "kernel": _describe("kernel", spec.kernel),
        "basis": _describe("basis", spec.basis),
        "prior": [_describe("prior", prior) for prior in spec.prior.values()],
    }


def read_spec(stored: dict[str, Any], components: Mapping[str, Any] | None) -> Specification:
    """Check the stored settings as a user's would be, with components from ``components``."""
    supplied = components or {}
    rebuilt = {
        "kernel": _rebuild("kernel", stored["kernel"], supplied),
        "basis": _rebuild("basis", stored["basis"], supplied),
        "prior": [_rebuild("prior", entry, supplied) for entry in stored["prior"]],
    }
    spec = specify(stored | rebuilt)
    if missing := _defaulted(stored, spec):
        raise StorageError(
            f"The file does not give {missing[0]!r}, and a saved model never takes a default. Load "
            "it with the version of panelqr that wrote it."
        )
    return spec


def _defaulted(stored: dict[str, Any], spec: Specification) -> list[str]:
    """The settings that the file lacks. An upgrade step must supply each one."""
    missing = [name for name in OPTIONS if name not in stored]
    entries = [stored["kernel"], stored["basis"], *stored["prior"]]
    for component in spec.kernel, spec.basis, *spec.prior.values():
        kind = type(component)
        given = [entry["settings"] for entry in entries if entry["class"] == kind.__name__]
        if kind.__module__.startswith("panelqr."):
            new = registry.settings(component).keys() - set().union(*given)
            missing += [f"{kind.__name__}.{name}" for name in sorted(new)]
    return missing
