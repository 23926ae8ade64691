"""Forecast skill on two real panels, beside the published figures.

    python benchmarks/forecast_skill.py DATA --checkpoint skill

runs every part; run it again to resume. DATA holds climate/ and peers/oecd_growth.csv. The parts:

    oecd1, oecd4  Brownlees and Souza's 24 countries, by their protocol, at horizons 1 and 4
    garch         only the benchmarks of those two
    climate       the paper's regression, one quarter ahead, on the outcomes of 2000Q1-2023Q3

Choose among options only on the origins before those that are scored:

    python benchmarks/forecast_skill.py DATA --only climate --early --levels coarse \\
        --volatility constant units factor both

A checkpoint knows the data and the settings, but not the code. After a change, use a new folder.
"""

import argparse
import ast
import hashlib
import time
from pathlib import Path
from typing import Any

import pandas as pd

import panelqr as pq
from panelqr import climate

PARTS = ("oecd1", "oecd4", "garch", "climate")
FORMULAS = {
    "oecd": "growth ~ growth | factor()",
    "climate": "y ~ TL + TG + VL + VG + growth + inflation + rer + C(country) | factor(oil, rstar)",
}
SAMPLERS = {"oecd": "variational", "climate": "hamiltonian"}
# The first and last origins: those that are scored, and earlier ones on which to choose options.
ORIGINS = {"oecd": ("1983Q4", None), "climate": ("1999Q4", "2023Q2")}
EARLY = {"oecd": ("1973Q4", "1982Q4"), "climate": ("1989Q4", "1999Q3")}
# The first two hold the ten levels of the paper's tail score.
GRIDS = {
    "full": None,
    "coarse": [k / 100 for k in (*range(1, 11), 20, 35, 50, 65, 80, 90, 95, 99)],
    "nine": [0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99],
}
# The 5% tick loss at horizons 1 and 4, from the tables of their working paper of October 2019.
BROWNLEES_SOUZA = {
    "historical": {1: 0.1398, 4: 0.1427},
    "quantile regression": {1: 0.1344, 4: 0.1586},
    "GARCH": {1: 0.1231, 4: 0.1430},
    "factor GARCH": {1: 0.1190, 4: 0.1412},
}
PAPER_TAIL_SCORE = 0.663
# The origins whose outcomes fall in 2020.
PANDEMIC = pd.period_range("2019Q4", "2020Q3", freq="Q")

Runs = dict[str, pq.BacktestResults]


def option(text: str) -> tuple[str, Any]:
    """Read ``name=value``, where the value is a Python literal or else plain text."""
    name, _, value = text.partition("=")
    try:
        return name, ast.literal_eval(value)
    except (SyntaxError, ValueError):
        return name, value


def arguments() -> argparse.Namespace:
    """The command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("data", type=Path, help="the folder that holds climate/ and peers/")
    add("--only", nargs="+", choices=PARTS, default=["oecd1", "oecd4", "climate"])
    add("--early", action="store_true", help="use the origins before those that are scored")
    add("--start", help="another first origin")
    add("--end", help="another last origin")
    add("--real-time", action="store_true", help="rebuild the climate shocks at each origin")
    add("--formula", help="another formula")
    add("--levels", choices=GRIDS, help="by default nine for the OECD, and all 99 for climate")
    add("--model", type=option, nargs="+", default=[], metavar="NAME=VALUE", help="model options")
    add("--volatility", nargs="+", default=[None], help="a backtest is run for each")
    add("--sampler", help="by default variational for the OECD, and hamiltonian for climate")
    for name in ("draws", "warmup", "chains", "window"):
        add(f"--{name}", type=int, help="by default, as in panelqr.backtest")
    add("--refit", type=int, default=1, help="fit again at every so many origins")
    add("--seed", type=int, default=0)
    add("--n-jobs", type=int, default=-1)
    add("--checkpoint", type=Path, help="a folder for progress and for the finished backtests")
    return parser.parse_args()


def backtests(
    args: argparse.Namespace, panel: str, model: pq.PanelQuantReg, key: Any, **given: Any
) -> Runs:
    """A backtest for each volatility. ``key`` tells the model from others in the folder."""
    start, end = (EARLY if args.early else ORIGINS)[panel]
    settings = {"start": start, "end": end, "sampler": SAMPLERS[panel]}
    names = (*settings, "window", "refit", "draws", "warmup", "chains", "seed")
    settings |= {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    runs = {}
    for volatility in args.volatility:
        name, folder = "model" + f", {volatility}" * bool(volatility), None
        if args.checkpoint:
            digest = hashlib.sha256(repr((model.formula, key, settings, volatility)).encode())
            folder = args.checkpoint / f"{panel}-{digest.hexdigest()[:12]}"
        began = time.perf_counter()
        runs[name] = pq.backtest(
            model, volatility=volatility, n_jobs=args.n_jobs, checkpoint=folder, **settings, **given
        )
        took = f"{panel}, {name}: {time.perf_counter() - began:.0f} s"
        print(took + f", in {folder}" * bool(folder), flush=True)
        if folder:
            runs[name].save(folder / "backtest.nc")
    return runs


def show(title: str, runs: Runs, rows: dict[str, Any], score: Any, digits: int) -> None:
    """Print a table, with each run's Diebold-Mariano p-value against each benchmark."""
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(rows)
    for name in table.index.intersection(list(runs)):
        for benchmark, pvalue in runs[name].diebold_mariano(score)["pvalue"].items():
            table.loc[name, f"p, {benchmark}"] = pvalue
    origins = next(iter(runs.values())).outcomes.index.unique("origin")
    print(f"\n{title}: {len(origins)} origins, {origins.min()} to {origins.max()}")
    print(table.to_string(float_format=f"{{:.{digits}f}}".format, na_rep=""), "\n", flush=True)


def as_published(args: argparse.Namespace) -> bool:
    """Whether the origins are those of the published figures."""
    return not (args.early or args.start or args.end)


def tail_loss(scores: pq.BacktestResults, forecaster: str) -> dict[str, Any]:
    """One forecaster's figures at the 5% level."""
    return {
        "5% tick loss": scores.scores(0.05)[forecaster].mean(),
        "below 5%": scores.hit_rates().loc[(forecaster, 0.05), "rate"],
    }


def oecd(args: argparse.Namespace, horizon: int, with_model: bool) -> None:
    """Growth in the single quarter t + h, from an expanding window that begins in 1961."""
    data = pd.read_csv(args.data / "peers" / "oecd_growth.csv")
    # Every backtest has a model, so the benchmarks alone get the cheapest.
    formula, options = "growth ~ 1", {"quantiles": [0.05]}
    if with_model:
        formula = args.formula or FORMULAS["oecd"]
        options = {"quantiles": GRIDS[args.levels or "nine"], **dict(args.model)}
    where = {"entity": "country", "time": "quarter", "horizons": [horizon], "response": "level"}
    model = pq.QuantileLocalProjections.from_formula(formula, data, **where, **options)[horizon]
    runs = backtests(args, "oecd", model, (horizon, options), benchmarks=["garch", "historical"])
    rows = {name: tail_loss(scores, "model") for name, scores in runs.items() if with_model}
    rows |= {name: tail_loss(next(iter(runs.values())), name) for name in ("garch", "historical")}
    if as_published(args):
        for name, losses in BROWNLEES_SOUZA.items():
            rows[f"published: {name}"] = {"5% tick loss": losses[horizon]}
    show(f"OECD growth at horizon {horizon}", runs, rows, 0.05, 4)


def skill(scores: pq.BacktestResults, forecaster: str) -> dict[str, Any]:
    """One forecaster's figures against per-country quantile regression."""
    ratios = scores.relative_scores("unit_qr", scores=["tail", "crps"], forecaster=forecaster)
    hits = scores.hit_rates().loc[forecaster, "rate"]
    return {
        "relative tail score": ratios["tail"].mean(),
        "countries below 1": f"{(ratios['tail'] < 1).sum()} of {len(ratios)}",
        "below 5%": hits[0.05],
        "below 1%": hits[0.01],
        "relative CRPS": ratios["crps"].mean(),
    }


def climate_panel(args: argparse.Namespace) -> None:
    """The paper's comparison, whose shocks are filtered on the full sample."""
    data = climate.load_panel(args.data / "climate")
    options = {"quantiles": GRIDS[args.levels or "full"], **dict(args.model)}
    formula = args.formula or FORMULAS["climate"]
    model = pq.PanelQuantReg.from_formula(formula, data, time="quarter", **options)
    benchmarks = ["unit_qr", "historical", "garch"]
    prepare = climate.real_time_shocks(args.data / "climate") if args.real_time else None
    key = (options, "real time") if args.real_time else options
    runs = backtests(args, "climate", model, key, benchmarks=benchmarks, prepare=prepare)
    samples = {"Climate panel": runs}
    origins = next(iter(runs.values())).outcomes.index.unique("origin")
    if 0 < len(inside := origins.intersection(PANDEMIC)) < len(origins):
        calm = {name: scores.subset(without=inside) for name, scores in runs.items()}
        samples["Without the outcomes of 2020"] = calm
    for title, sample in samples.items():
        rows = {name: skill(scores, "model") for name, scores in sample.items()}
        rows |= {name: skill(next(iter(sample.values())), name) for name in benchmarks[::-1]}
        if sample is runs and as_published(args):
            rows["published"] = {"relative tail score": PAPER_TAIL_SCORE}
        show(title, sample, rows, "tail", 3)


def main() -> None:
    """Run each part, and print its table."""
    args = arguments()
    for horizon in (1, 4):
        if (with_model := f"oecd{horizon}" in args.only) or "garch" in args.only:
            oecd(args, horizon, with_model)
    if "climate" in args.only:
        climate_panel(args)


if __name__ == "__main__":
    main()
