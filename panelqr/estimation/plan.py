"""How long to sample and how much to keep: the arguments of ``fit``, checked."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from panelqr import _checks
from panelqr._parallel import as_seed, cores
from panelqr.data import Panel
from panelqr.exceptions import LimitError
from panelqr.registry import resolve
from panelqr.samplers import Sampler

_UNTIL = {"ess": 400, "rhat": 1.01, "max_draws": 20_000}
# What a fit works towards unasked, when it is left to choose its own length.
USUAL = {"ess": 400, "rhat": 1.02, "max_draws": 2000}
_MANY_ROWS = 50_000
_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12}
# Unit draws past this size are thinned, as long as ``_AMPLE`` of them remain.
_COMFORTABLE_BYTES, _AMPLE, _FEWEST = 128e6, 400, 100


@dataclass(frozen=True)
class Plan:
    """The arguments of :meth:`panelqr.PanelQuantReg.fit`, which describes each."""

    sampler: Any = "hamiltonian"
    draws: Any = None
    warmup: Any = None
    chains: int = 4
    seed: Any = None
    n_jobs: int | None = -1
    progress: bool = False
    until: Any = None
    memory: Any = "1GB"
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        sampler: Sampler = resolve("sampler", self.sampler)
        cores(self.n_jobs)
        draws, seed = (
            sampler.default_draws if self.draws is None else self.draws,
            as_seed(self.seed),
        )
        warmup = sampler.default_warmup if self.warmup is None else self.warmup
        checked = {
            "sampler": sampler,
            "draws": _checks.integer("draws", draws, 4, 10_000_000),
            "warmup": _checks.integer("warmup", warmup, 0, 10_000_000),
            "chains": _checks.integer("chains", self.chains, 1, 256),
            "seed": seed if sampler.markov else 0,
            "until": _until(self.until),
            "memory": _bytes(self.memory),
        }
        if checked["until"] and not sampler.markov:
            raise ValueError("until= is for Markov chains. Leave it out, or use 'hamiltonian'.")
        if self.draws is None and self.until is None and sampler.markov:
            checked["until"] = USUAL
        vars(self).update(checked)

    def sized(self, rows: int) -> "Plan":
        """The plan for a panel. Sweeps of a large one are dear, so it is left to stop sooner."""
        if self.until != USUAL or rows < _MANY_ROWS:
            return self
        return replace(self, draws=self.draws * 3 // 4)


def _until(choice: Any) -> dict[str, float] | None:
    if choice is None or choice is False:
        return None
    if choice is True or choice == "converged":
        return dict(_UNTIL)
    if not isinstance(choice, Mapping):
        raise ValueError(f"until must be 'converged' or a dict such as {_UNTIL}, not {choice!r}.")
    _checks.known_keywords(choice, _UNTIL)
    until = {key: _checks.positive(key, value) for key, value in (_UNTIL | dict(choice)).items()}
    if until["rhat"] <= 1:
        raise ValueError("R-hat only approaches 1, so until['rhat'] must exceed it, as 1.01 does.")
    return until


def _bytes(size: Any) -> float:
    if not isinstance(size, str):
        return _checks.positive("memory, in bytes,", size)
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?)\s*([kmgt]b)\s*", size.lower())
    if found is None:
        raise ValueError(f"memory must be a size such as '500MB' or '2GB', not {size!r}.")
    return float(found[1]) * _UNITS[found[2]]


def _machine_bytes() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not tell this way.
        return float("inf")


def draw_bytes(panel: Panel, levels: int, common: int = 0) -> tuple[int, int]:
    """The size of what every draw keeps, and of one draw of all units' varying paths."""
    terms = panel.x.shape[1]
    periods = 0 if panel.drivers is None else panel.n_periods
    shared = 12 * levels * terms + 8 * (terms * (terms + 8) + levels + periods)
    return shared, panel.n_units * (4 * levels * (terms - common) + 8)


def affordable_draws(panel: Panel, levels: int, plan: Plan, common: int = 0) -> float:
    """How long a chain may grow by itself and leave ample room for the units' paths."""
    shared, unit = draw_bytes(panel, levels, common)
    spare = min(plan.memory / 2, plan.memory - max(_FEWEST, plan.chains) * unit)
    return spare / (plan.chains * shared)


def unit_room(panel: Panel, levels: int, plan: Plan, draws: int, common: int = 0) -> int:
    """How many draws of each chain may keep their unit paths. A job too large is refused here."""
    shared, unit = draw_bytes(panel, levels, common)
    total, terms = draws * plan.chains, panel.x.shape[1]
    least = total * shared + max(min(total, _FEWEST), plan.chains) * unit
    size = f"{panel.n_units:,} units, {levels} levels, {terms} coefficients and {total:,} draws"
    if least > plan.memory:
        raise LimitError(
            f"{size} need at least {least / 1e9:.3g} GB for the draws, and the budget is "
            f"{plan.memory / 1e9:.3g} GB. Use fewer quantiles or draws, or raise it, as in "
            f"memory='{1.1 * least / 1e9:.2g}GB'."
        )
    allowed = min(max(_COMFORTABLE_BYTES, _AMPLE * unit), plan.memory - total * shared)
    room = int(min(max(allowed // (unit * plan.chains), 1), draws))
    terms -= common
    paths = 8 * panel.n_units * levels * terms
    working = 8 * len(panel.y) * levels + paths * (terms + 12) / 2
    needed = 2 * (total * shared + room * plan.chains * unit) + plan.chains * 2 * paths
    needed += working * max(min(cores(plan.n_jobs), plan.chains), 4) + 4 * paths * terms
    if needed > _machine_bytes():
        raise LimitError(
            f"{len(panel.y):,} rows, {size} need about {needed / 1e9:.3g} GB in all, and this "
            f"machine has {_machine_bytes() / 1e9:.3g} GB. Use fewer quantiles, terms or rows."
        )
    return room
