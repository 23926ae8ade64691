"""A model's settings: a preset, with the user's arguments laid over it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from panelqr import _checks, inference, limits  # noqa: F401  It registers the interval methods.
from panelqr.data import quantile_grid
from panelqr.kernels import Kernel
from panelqr.priors import Basis, Prior
from panelqr.registry import is_registered, registered, resolve

PRESETS: dict[str, dict[str, Any]] = {
    "published": {
        "prior": ("normal", "inverse_wishart"),
        "noncrossing": "componentwise",
        "tempering": False,
        "length_scale": 0.5,
        "level_transform": "identity",
        "unit_scales": False,
        "center": False,
        "innovations": "gaussian",
        "resistant": False,
        "moving_scale": False,
        "loadings": "equal",
        "debias": False,
        "intervals": "posterior",
    },
    "calibrated": {
        "prior": ("random_walk", "half_t"),
        "noncrossing": "box",
        "tempering": True,
        "length_scale": "learn",
        "level_transform": "probit",
        "unit_scales": True,
        "center": True,
        "innovations": "student",
        "resistant": True,
        "moving_scale": True,
        "loadings": "unit",
        "debias": True,
        "intervals": "sandwich",
    },
}
_SHARED: dict[str, Any] = {
    "kernel": "exponential",
    "basis": "bernstein",
    "scaling": "minmax",
    "scale": "level",
    "horizon": 1,
    "dtype": "auto",
    "factors": 1,
    "common": False,
}
_CHOICES = {
    "scale": ("level", "common"),
    "level_transform": ("probit", "identity"),
    "innovations": ("student", "gaussian"),
    "dtype": ("auto", "float32", "float64"),
    "unit_scales": (True, False),
    "center": (True, False),
    "debias": (True, False),
    "resistant": (True, False),
    "moving_scale": (True, False),
    "loadings": ("unit", "equal"),
}
_SIGNS = {1: 1, "+": 1, "increasing": 1, -1: -1, "-": -1, "decreasing": -1, 0: 0, "free": 0}


@dataclass(frozen=True)
class Specification:
    """Every setting of a model, checked. :class:`~panelqr.PanelQuantReg` describes each.

    ``prior`` holds one prior for each block, by the block's name.
    """

    preset: str
    quantiles: np.ndarray
    kernel: Kernel
    basis: Basis
    prior: dict[str, Any]
    noncrossing: str | dict[str, int]
    scaling: str | dict[str, str]
    horizon: int
    tempering: bool | float
    length_scale: str | float
    level_transform: str
    scale: str
    unit_scales: bool
    center: bool
    innovations: str
    debias: bool
    intervals: str
    dtype: str
    resistant: bool
    moving_scale: bool
    loadings: str
    factors: int | str
    common: bool | list[str]

    @property
    def departures(self) -> dict[str, Any]:
        """The settings that differ from the preset's."""
        default = specify({"preset": self.preset})
        named = [*PRESETS[self.preset], "scale", "common"]
        own = {name: getattr(self, name) for name in named}
        return {
            name: own[name] for name in named if repr(own[name]) != repr(getattr(default, name))
        }


OPTIONS = tuple(field.name for field in fields(Specification))


def _priors(defaults: tuple[str, ...], chosen: Any) -> dict[str, Prior]:
    if isinstance(chosen, Mapping):
        chosen = list(chosen.values())
    given: dict[str, Prior] = {}
    for each in chosen if isinstance(chosen, list | tuple) else [chosen]:
        prior = resolve("prior", each)
        if not hasattr(prior, "block"):
            raise TypeError(
                f"{type(prior).__name__} must be a subclass of VariancePrior, CovariancePrior or "
                "PopulationPrior, which say what it is a prior for."
            )
        if prior.block in given:
            raise ValueError(
                f"{given[prior.block]} and {prior} are both priors for the {prior.block}. Give one."
            )
        given[prior.block] = prior
    standard = [resolve("prior", name) for name in (*defaults, "factor", "scale", "length_scale")]
    return {prior.block: prior for prior in standard} | given


def _noncrossing(choice: Any) -> str | dict[str, int]:
    if not isinstance(choice, Mapping):
        return _checks.one_of("noncrossing", choice, ("box", "componentwise", "none"))
    for term, sign in choice.items():
        if sign not in list(_SIGNS):
            raise ValueError(f"Unknown sign {sign!r} for {term!r}. Choose from {list(_SIGNS)}.")
    return {term: _SIGNS[sign] for term, sign in choice.items()}


def _factors(count: Any, loadings: str) -> int | str:
    if isinstance(count, str):
        _checks.one_of("factors, if not a count,", count, ("auto",))
    else:
        count = _checks.integer("factors", count, 1, limits.MAX_FACTORS)
    if count != 1 and loadings == "equal":
        raise ValueError(
            f"factors={count!r} needs loadings='unit': with equal loadings, all factors are one."
        )
    return count


def _common(choice: Any) -> bool | list[str]:
    if isinstance(choice, bool | np.bool_):
        return bool(choice)
    names = list(choice) if isinstance(choice, Iterable) else [choice]
    names = [choice] if isinstance(choice, str | Mapping) else names
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"common must be a term's name, a list of them, or True for all slopes, not {choice!r}."
        )
    return [str(name) for name in names] or False


def specify(options: Mapping[str, Any]) -> Specification:
    """Check the user's options, and fill the rest from the preset. None means not given."""
    _checks.known_keywords(options, OPTIONS)
    given = {name: value for name, value in options.items() if value is not None}
    preset = _checks.one_of("preset", given.get("preset", "calibrated"), PRESETS)
    chosen = _SHARED | PRESETS[preset] | given | {"preset": preset}
    for name, choices in _CHOICES.items():
        _checks.one_of(name, chosen[name], choices)
    if not is_registered("intervals", chosen["intervals"]):
        _checks.one_of("intervals", chosen["intervals"], registered("intervals"))
    chosen["quantiles"] = quantile_grid(given.get("quantiles"))
    chosen["kernel"] = resolve("kernel", chosen["kernel"])
    chosen["basis"] = resolve("basis", chosen["basis"])
    chosen["prior"] = _priors(PRESETS[preset]["prior"], given.get("prior", ()))
    chosen["noncrossing"] = _noncrossing(chosen["noncrossing"])
    chosen["horizon"] = _checks.integer("horizon", chosen["horizon"], 0, 10_000)
    chosen["factors"] = _factors(chosen["factors"], chosen["loadings"])
    chosen["common"] = _common(chosen["common"])
    if isinstance(chosen["scaling"], Mapping):
        chosen["scaling"] = dict(chosen["scaling"])
    if not isinstance(chosen["tempering"], bool):
        chosen["tempering"] = _checks.positive("tempering, if not a bool,", chosen["tempering"])
    if "length_scale" not in given and chosen["kernel"].length_scale is not None:
        chosen["length_scale"] = chosen["kernel"].length_scale
    if chosen["length_scale"] != "learn":
        fixed = _checks.positive('length_scale, if not "learn",', chosen["length_scale"])
        chosen["length_scale"] = fixed
    return Specification(**chosen)
