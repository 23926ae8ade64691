"""The report's tables, as frames of text."""

import numpy as np
import pandas as pd

from panelqr.climate._application.settings import (
    ALL_SHOCKS,
    FAN,
    GROUPS,
    SHOCKS,
    TABLE_HORIZONS,
    VARIANTS,
)
from panelqr.climate._application.study import Study
from panelqr.climate._countries import REGIONS

FORECASTERS = {
    "model": "The model",
    "unit_qr": "Country regressions",
    "historical": "Historical quantiles",
    "garch": "Pooled GARCH",
    "no_factor": "Without the factor",
}


def _text(table: pd.DataFrame, digits: int) -> pd.DataFrame:
    return table.map(lambda value: "" if pd.isna(value) else f"{value:z.{digits}f}")


def _by_country(study: Study, table: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Countries by name within their groups, with plain means."""
    labels, parts = study.countries.loc[table.index].sort_values("name"), []
    for group, members in labels.groupby("group"):
        own = table.loc[members.index]
        parts += [own.set_axis(members["name"]), own.mean().to_frame(f"{GROUPS[group]}: mean").T]
    parts.append(table.mean().to_frame("All countries: mean").T)
    return _text(pd.concat(parts), digits)


def _changes(study: Study, variant: str) -> pd.DataFrame:
    fits = study.projections[variant]
    return pd.DataFrame(
        {f"h={h}": fits[h].delta_es(ALL_SHOCKS)["estimate"] for h in TABLE_HORIZONS}
    )


def headline(numbers: pd.DataFrame) -> pd.DataFrame:
    text = _text(numbers, 3)
    counts = numbers.index.str.startswith("Countries")
    text.loc[counts] = _text(numbers.loc[counts], 0)
    interval = (text["lower_90"] + " to " + text["upper_90"]).where(text["lower_90"] != "", "")
    columns = {"The paper": text["paper"], "This run": text["estimate"], "90% interval": interval}
    return pd.DataFrame(columns)


def countries(study: Study) -> pd.DataFrame:
    labels = study.countries.sort_values("name")
    names = labels["name"] + " (" + labels["group"] + ")"
    return (
        names.groupby(lambda code: REGIONS.get(code, "Other")).agg(", ".join).to_frame("Countries")
    )


def shortfalls(study: Study) -> pd.DataFrame:
    return _by_country(study, _changes(study, "baseline"), 2)


def shortfalls_without_factor(study: Study) -> pd.DataFrame:
    without, baseline = _changes(study, "no_factor"), _changes(study, "baseline")
    parts = {"No factor": without, "Baseline": baseline, "Difference": without - baseline}
    columns = {(h, name): part[h] for h in baseline for name, part in parts.items()}
    return _by_country(study, pd.DataFrame(columns), 2)


def relative_scores(study: Study, benchmark: str) -> pd.DataFrame:
    table = study.backtest.relative_scores(benchmark, scores=[0.01, 0.05, 0.1, "tail"])
    return _by_country(study, table.set_axis(["0.01", "0.05", "0.10", "Tail"], axis=1), 3)


def forecast_checks(study: Study) -> pd.DataFrame:
    scores = study.backtest
    rates = scores.hit_rates()["rate"].unstack()
    columns = {
        "Tail score": scores.scores("tail").mean(),
        "p-value against the model": scores.diebold_mariano("tail")["pvalue"],
        **{f"Share below {level:.2f}": rates[level] for level in (0.01, 0.05, 0.1)},
    }
    table = pd.DataFrame(columns).loc[columns["Tail score"].index]
    text = _text(table, 3)
    pvalues = [scores.dq_test(0.05, forecaster=name)["pvalue"].dropna() for name in table.index]
    text["Fail the DQ test"] = [f"{(each <= 0.05).sum()} of {len(each)}" for each in pvalues]
    return text.rename(index=FORECASTERS)


def tail_effects(study: Study) -> pd.DataFrame:
    fits, columns = study.projections["baseline"], {}
    for term, name in SHOCKS.items():
        found = pd.DataFrame({f"h={h}": fits[h].tail_effect(term, 0.1, 0.5) for h in fits}).T
        columns[name, "Difference"] = found["estimate"]
        columns[name, "P(< 0)"] = found["probability"]
    return _text(pd.DataFrame(columns), 2)


def coverage(shares: pd.DataFrame) -> pd.DataFrame:
    by_horizon = shares.groupby("horizon")
    errors = (" (" + _text(by_horizon.sem(), 2) + ")").replace(" ()", "")
    return (_text(by_horizon.mean(), 2) + errors).rename(index="h={}".format)


def convergence(study: Study) -> pd.DataFrame:
    """The worst diagnostics of each chain's average responses, over shocks and levels."""
    rows = {}
    for name, fits in study.projections.items():
        for h in fits if fits[1]._fit.record.markov else ():
            found = fits[h].diagnostics().loc[list(VARIANTS[name].shocks)]
            rows[f"{VARIANTS[name].title}, h={h}"] = {
                "Draws in each chain": str(fits[h]._fit.record.draws),
                "Largest R-hat": f"{found['r_hat'].max():.3f}",
                "Least effective sample size": f"{found['ess_bulk'].min():.0f}",
                "Largest Monte Carlo error": f"{found['mcse'].max():.3f}",
            }
    return pd.DataFrame(rows).T


def sampler_gaps(study: Study) -> pd.DataFrame:
    """How far the other runs' sampler is from the baseline's, on the same model."""
    baseline, other = (study.projections[name] for name in ("baseline", "other_sampler"))
    cells, rows = (list(SHOCKS), list(FAN)), {}
    for h in other:
        gaps = (other[h].params - baseline[h].params).loc[cells].abs().to_numpy()
        ratios = (other[h].bse / baseline[h].bse).loc[cells].to_numpy()
        rows[f"h={h}"] = {
            "Mean gap": gaps.mean(),
            "Largest gap": gaps.max(),
            "Largest, in standard errors": (gaps / baseline[h].bse.loc[cells]).max(axis=None),
            "Median ratio of standard errors": np.median(ratios),
        }
    return _text(pd.DataFrame(rows).T, 3)
