"""The command line: options in, a report and a table of headline numbers out."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from panelqr._files import atomic_path
from panelqr.climate._application import tables
from panelqr.climate._application.headline import headline
from panelqr.climate._application.report import cautions, render
from panelqr.climate._application.settings import (
    ALL_LEVELS,
    BASELINES,
    QUICK,
    TABLE_HORIZONS,
    Settings,
)
from panelqr.climate._application.study import run_study, say
from panelqr.exceptions import CalibrationWarning, ConvergenceWarning, PanelQRWarning
from panelqr.registry import resolve
from panelqr.specification import PRESETS


def _at_least(least: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return integer


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m panelqr.climate",
        description="Write the paper's climate application as an HTML report. The same command, "
        "given again, resumes.",
    )
    add = parser.add_argument
    add("folder", type=Path, help="holds macro.csv, temperature.csv and the other two tables")
    add("--output", type=Path, help="the folder to write to (output/climate-PRESET)")
    add("--preset", choices=list(PRESETS), default="calibrated")
    add("--sampler", help="for all fits (hamiltonian for the baseline, and else variational)")
    add("--quick", action="store_true", help="a preview: short chains, few levels and horizons")
    add("--headline", action="store_true", help="only the baseline at h=1, 4, 10 and its forecasts")
    add("--draws", type=_at_least(4), help="least draws in each chain of the projections")
    add("--forecast-draws", type=_at_least(4), help="the same for the forecasts' fits")
    add("--start", help="the first forecast origin (1999Q4)")
    add("--refit", type=_at_least(1), help="quarters between the forecasters' fits (1)")
    add("--replications", type=_at_least(0), help="of the coverage simulation (10)")
    add("--all-levels", action="store_true", help="99 levels in the forecasts and simulation too")
    add("--real-time", action="store_true", help="filter shocks with no later temperatures")
    add("--seed", type=_at_least(0), default=0)
    add("--jobs", type=_at_least(1), help="the number of cores (all)")
    return parser


def _settings(arguments: argparse.Namespace) -> Settings:
    base = QUICK if arguments.quick else Settings(baseline=BASELINES[arguments.preset])
    names = "preset", "sampler", "seed", "real_time", "start", "refit", "replications"
    given: dict[str, Any] = {name: getattr(arguments, name) for name in names}
    if arguments.sampler is not None:
        resolve("sampler", arguments.sampler)
        given["other_sampler"] = arguments.sampler
    if arguments.headline:
        given |= {"headline_only": True, "horizons": TABLE_HORIZONS}
    if arguments.all_levels:
        given |= dict.fromkeys(("levels", "forecast_levels", "simulated_levels"), ALL_LEVELS)
    if arguments.draws:
        for name in "baseline", "robustness":
            given[name] = getattr(base, name)._replace(draws=arguments.draws)
    if arguments.forecast_draws:
        given["forecast"] = base.forecast._replace(draws=arguments.forecast_draws)
    return replace(base, **{name: value for name, value in given.items() if value is not None})


def write_report(folder: Path, output: Path, settings: Settings, n_jobs: int) -> pd.DataFrame:
    """Write report.html and headline.csv into ``output``, and return the headline numbers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PanelQRWarning)
        # Fits remember these two kinds, so they are reported even after resuming.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", CalibrationWarning)
        study = run_study(folder, settings, output / "fits", n_jobs)
        numbers = headline(study)
    warned = [*dict.fromkeys(str(each.message) for each in caught), *cautions(study)]
    with atomic_path(output / "headline.csv") as path:
        numbers.to_csv(path, float_format="%.4g")
    say("report: drawing")
    with atomic_path(output / "report.html") as path:
        path.write_text(render(study, numbers, warned), encoding="utf-8")
    if warned:
        say(f"The report's last section lists {len(warned)} warnings. Read them.")
    return numbers


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    name = f"climate-{arguments.preset}" + "-quick" * arguments.quick
    output = (
        arguments.output or Path("output", name + "-headline" * arguments.headline)
    ).expanduser()
    try:
        numbers = write_report(arguments.folder, output, _settings(arguments), arguments.jobs or -1)
    except (OSError, ValueError) as error:
        say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        say("Interrupted. Give the same command again to resume.")
        return 130
    print(tables.headline(numbers).to_string(index_names=False))
    print(f"\nWrote {output / 'report.html'} and {output / 'headline.csv'}")
    return 0
