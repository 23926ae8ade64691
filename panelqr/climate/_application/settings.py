"""What the application estimates, and with how much effort."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from panelqr.registry import resolve

SHOCKS = {
    "TL": "Local temperature",
    "TG": "Global temperature",
    "VL": "Local temperature volatility",
    "VG": "Global temperature volatility",
}
ALL_SHOCKS = dict.fromkeys(SHOCKS, 1.0)
GROUPS = {"AE": "Advanced economies", "EM": "Emerging economies"}
TABLE_HORIZONS = (1, 4, 10)
FAN = (0.1, 0.25, 0.5, 0.75, 0.9)


class Variant(NamedTuple):
    """One specification: the baseline, or a robustness run."""

    title: str
    shocks: tuple[str, ...] = tuple(SHOCKS)
    factor: bool = True
    group: str | None = None
    loadings: str | None = None
    stage: str = "robustness"

    @property
    def formula(self) -> str:
        terms = " + ".join([*self.shocks, "growth", "inflation", "rer", "C(country)"])
        return f"growth ~ {terms}" + " | factor(oil, rstar)" * self.factor


VARIANTS = {
    "baseline": Variant("Baseline", stage="baseline"),
    "no_factor": Variant("Without the common factor", factor=False),
    "no_global": Variant("Without the global shocks", shocks=("TL", "VL")),
    "advanced": Variant("Advanced economies alone", group="AE"),
    "emerging": Variant("Emerging economies alone", group="EM"),
    "equal_loadings": Variant("With equal loadings", loadings="equal", stage="baseline"),
    "other_sampler": Variant("Baseline, by the other runs' sampler"),
}

# The paper's robustness runs. The last two variants are checks, made at the tables' horizons only.
ROBUSTNESS = ("no_factor", "no_global", "advanced", "emerging")


def percentiles(*points: int) -> tuple[float, ...]:
    return tuple(point / 100 for point in points)


ALL_LEVELS = percentiles(*range(1, 100))


class Effort(NamedTuple):
    """The length of a fit. With ``ess``, Markov chains go on until they have converged."""

    chains: int
    draws: int
    warmup: int
    ess: int | None = None


RHAT = 1.05
_CONVERGED, _FORECAST = Effort(2, 300, 100, 100), Effort(2, 100, 100, 100)
# An effective draw costs about ten times as much under the published preset.
BASELINES = {"calibrated": Effort(2, 500, 100, 400), "published": _CONVERGED}


@dataclass(frozen=True)
class Settings:
    """Everything that shapes the report. The defaults are the full run.

    ``sampler`` fits the baseline, whose intervals are reported. ``other_sampler`` makes the several
    hundred other fits. Every grid of the climate fits holds 0.01 to 0.10, so that the expected
    shortfall and the tail score are defined as in the paper.
    """

    preset: str = "calibrated"
    sampler: str = "hamiltonian"
    other_sampler: str = "variational"
    seed: int = 0
    real_time: bool = False
    quick: bool = False
    headline_only: bool = False

    horizons: tuple[int, ...] = tuple(range(1, 11))
    levels: tuple[float, ...] = ALL_LEVELS
    baseline: Effort = BASELINES["calibrated"]
    robustness: Effort = _CONVERGED

    start: str = "1999Q4"
    refit: int = 1
    forecast_levels: tuple[float, ...] = percentiles(*range(1, 11), *range(15, 100, 5), 99)
    forecast: Effort = _FORECAST

    replications: int = 10
    simulated_panel: tuple[int, int] = (33, 180)
    simulated_levels: tuple[float, ...] = percentiles(*range(5, 100, 5))
    simulated: Effort = _CONVERGED

    def how(self, stage: str) -> dict[str, Any]:
        """The arguments of ``fit`` for the baseline, robustness, forecast or simulated fits."""
        sampler = self.sampler if stage == "baseline" else self.other_sampler
        chains, draws, warmup, ess = getattr(self, stage)
        if not resolve("sampler", sampler).markov:
            return {"sampler": sampler, "chains": 1, "draws": draws}
        until = ess and {"ess": ess, "rhat": RHAT}
        return dict(sampler=sampler, chains=chains, draws=draws, warmup=warmup, until=until)


_FEW_LEVELS = percentiles(*range(1, 11), 25, 50, 75, 90, 95, 99)
QUICK = Settings(
    quick=True,
    horizons=(1, 2, 4, 7, 10),
    levels=_FEW_LEVELS,
    baseline=Effort(2, 150, 100),
    robustness=Effort(1, 150, 100),
    refit=12,
    forecast_levels=_FEW_LEVELS,
    forecast=Effort(1, 100, 150),
    replications=2,
    simulated=Effort(1, 150, 100),
)
