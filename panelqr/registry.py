"""One registry for every interchangeable component: kernels, samplers and the rest."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)

_GROUPS = {
    "kernel": "panelqr.kernels",
    "basis": "panelqr.bases",
    "prior": "panelqr.priors",
    "sampler": "panelqr.samplers",
    "intervals": "panelqr.intervals",
}
_classes: dict[str, dict[str, type]] = {kind: {} for kind in _GROUPS}
_roots: dict[str, type] = {}


class Component:
    """A kernel, basis, prior or sampler. Its public attributes are its settings."""

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            _roots[kind] = cls

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in settings(self).items())
        return f"{type(self).__name__}({arguments})"


def settings(component: Component) -> dict[str, Any]:
    """The public attributes of a component."""
    return {name: value for name, value in vars(component).items() if not name.startswith("_")}


def _add(kind: str, name: str, cls: type) -> None:
    root = _roots[kind]
    if not (isinstance(cls, type) and issubclass(cls, root)):
        raise TypeError(f"A {kind} must be a subclass of {root.__name__}, and {cls!r} is not.")
    taken = _classes[kind].get(name, cls)
    # A user may redefine their own class, as when a notebook cell is run again.
    if taken is not cls and taken.__module__.startswith("panelqr."):
        raise ValueError(f"The {kind} name {name!r} is built in. Choose another name.")
    _classes[kind][name] = cls


def register(kind: str, name: str) -> Callable[[_Class], _Class]:
    """Class decorator that makes a component available by name."""
    if not isinstance(name, str):
        raise TypeError(f'Give the {kind} a name, as in @register_{kind}("mine").')

    def add(cls: _Class) -> _Class:
        _add(kind, name, cls)
        return cls

    return add


def register_kernel(name: str) -> Callable[[_Class], _Class]:
    """Class decorator that makes a :class:`~panelqr.kernels.Kernel` available as ``name``."""
    return register("kernel", name)


def register_basis(name: str) -> Callable[[_Class], _Class]:
    """Class decorator that makes a :class:`~panelqr.priors.Basis` available as ``name``."""
    return register("basis", name)


def register_prior(name: str) -> Callable[[_Class], _Class]:
    """Class decorator that makes a :class:`~panelqr.priors.Prior` available as ``name``."""
    return register("prior", name)


def register_sampler(name: str) -> Callable[[_Class], _Class]:
    """Class decorator that makes a :class:`~panelqr.samplers.Sampler` available as ``name``."""
    return register("sampler", name)


def registered(kind: str) -> list[str]:
    """List the names of one kind of component, those from other packages included.

    Parameters
    ----------
    kind : {"kernel", "basis", "prior", "sampler", "intervals"}
        The kind to list.
    """
    if kind not in _GROUPS:
        raise ValueError(f"Unknown kind of component {kind!r}. Choose from {list(_GROUPS)}.")
    return sorted({*_classes[kind], *entry_points(group=_GROUPS[kind]).names})


def is_registered(kind: str, name: object) -> bool:
    """Whether :func:`registered` lists it. Other packages are searched last, which is slow."""
    return isinstance(name, str) and (name in _classes[kind] or name in registered(kind))


def lookup(kind: str, name: str) -> type:
    """The class registered under a name. An entry point is imported only when it is asked for."""
    if name not in _classes[kind]:
        for entry in entry_points(group=_GROUPS[kind], name=name):
            _add(kind, name, entry.load())
    if name not in _classes[kind]:
        raise ValueError(
            f"Unknown {kind} {name!r}. Choose from {registered(kind)}, "
            f"or add your own with panelqr.register_{kind}."
        )
    return _classes[kind][name]


def name_of(kind: str, component: object) -> str | None:
    """The name under which a component's own class is registered, if it is."""
    names = (name for name, cls in _classes[kind].items() if cls is type(component))
    return next(names, getattr(component, "_registered_as", None))


def resolve(kind: str, choice: Any) -> Any:
    """Turn a name, a class or an instance into an instance."""
    root = _roots[kind]
    if isinstance(choice, str):
        choice = lookup(kind, choice)
    if isinstance(choice, type) and issubclass(choice, root):
        choice = choice()
    if isinstance(choice, root):
        # The name travels with the instance, since a worker process has its own registry.
        vars(choice)["_registered_as"] = name_of(kind, choice)
        return choice
    raise TypeError(
        f"{kind} must be one of {registered(kind)} or an instance of {root.__name__}, "
        f"not {choice!r}."
    )
