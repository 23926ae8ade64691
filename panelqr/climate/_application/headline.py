"""The few numbers that the paper leads with, beside this run's."""

import numpy as np
import pandas as pd

from panelqr.climate._application.settings import ALL_SHOCKS, GROUPS, SHOCKS, TABLE_HORIZONS
from panelqr.climate._application.study import Study

_PAPER_ES = {1: -0.460, 4: -0.103, 10: -0.049, "AE": -0.395, "EM": -0.530}
_PAPER_SCORES: dict[str | float, float] = {"tail": 0.663, 0.01: 0.490, 0.05: 0.682, 0.1: 0.742}
_FINDINGS = (("TG", 0.1, 1), ("TG", 0.1, 4), ("VG", 0.5, 1), ("TL", 0.1, 1))
_Rows = dict[str, list[float]]


def _group_gap(study: Study) -> list[float]:
    """The change in emerging economies' shortfall less that in advanced ones', draw by draw."""
    draws = study.projections["baseline"][1].draws("unit").sel(term=list(SHOCKS))
    changes = draws.sel(tau=slice(0.051)).sum("term").mean("tau")
    members = study.countries.groupby("group").groups
    advanced, emerging = (changes.sel(entity=list(members[g])).mean("entity") for g in GROUPS)
    return list(np.quantile(emerging - advanced, [0.05, 0.95]))


def _shortfalls(study: Study) -> _Rows:
    def change(variant: str, horizon: int, entity: list[str] | None = None) -> list[float]:
        table = study.projections[variant][horizon].delta_es(
            ALL_SHOCKS, entity=entity, average=True
        )
        return table[["estimate", "lower", "upper"]].iloc[0].tolist()

    name = "Change in 5% expected shortfall"
    rows = {f"{name}, h={h}": [_PAPER_ES[h], *change("baseline", h)] for h in TABLE_HORIZONS}
    groups = {
        group: [_PAPER_ES[group], *change("baseline", 1, list(members))]
        for group, members in study.countries.groupby("group").groups.items()
    }
    rows |= {f"{name}, h=1, {GROUPS[group].lower()}": row for group, row in groups.items()}
    if len(groups) == 2:
        gap = np.subtract(groups["EM"], groups["AE"])[:2]
        rows[f"{name}, h=1, emerging less advanced"] = [*gap, *_group_gap(study)]
    if "no_factor" in study.projections:
        rows[f"{name}, h=1, without the factor"] = [-0.722, *change("no_factor", 1)]
    for h in TABLE_HORIZONS if "equal_loadings" in study.projections else ():
        rows[f"{name}, h={h}, with equal loadings"] = [_PAPER_ES[h], *change("equal_loadings", h)]
    by_country = study.projections["baseline"][1].delta_es(ALL_SHOCKS)
    rows["Countries with a negative change, h=1"] = [33, (by_country["estimate"] < 0).sum()]
    rows["Countries whose interval is below zero, h=1"] = [np.nan, (by_country["upper"] < 0).sum()]
    return rows


def _responses(study: Study) -> _Rows:
    """The paper's findings for which it gives a figure but no exact number."""
    rows = {}
    for variant, suffix in {"baseline": "", "equal_loadings": ", with equal loadings"}.items():
        for term, level, h in _FINDINGS if variant in study.projections else ():
            path = study.projections[variant][h].dirf(term)[["estimate", "lower_90", "upper_90"]]
            name = f"Response of the {level:.0%} quantile to {SHOCKS[term].lower()}, h={h}"
            rows[name + suffix] = [np.nan, *path.loc[level]]
    return rows


def _forecasts(study: Study) -> _Rows:
    scores, rows = study.backtest, {}
    relative = scores.relative_scores("unit_qr", scores=list(_PAPER_SCORES))
    for (score, paper), mean in zip(_PAPER_SCORES.items(), relative.mean(), strict=True):
        name = "Tail score" if score == "tail" else f"Tick loss at {score}"
        rows[f"{name}, relative to country regressions"] = [paper, mean]
    rows["Countries with a relative tail score below 1"] = [33, (relative["tail"] < 1).sum()]

    origins = scores.outcomes.index.unique(1)
    pandemic = np.asarray((pd.PeriodIndex(origins) + 1).year == 2020)
    if pandemic.any() and not pandemic.all():
        calm = scores.subset(origins=list(origins[~pandemic])).relative_scores("unit_qr")
        rows["Relative tail score, without 2020"] = [np.nan, calm["tail"].mean()]
    if study.real_time is not None:
        known = study.real_time.relative_scores("unit_qr")["tail"].mean()
        rows["Relative tail score, with real-time shocks"] = [np.nan, known]
    for name, title in {"historical": "historical quantiles", "garch": "a pooled GARCH"}.items():
        other = scores.relative_scores("unit_qr", forecaster=name)["tail"].mean()
        rows[f"Relative tail score of {title}"] = [np.nan, other]
    if not study.settings.headline_only:
        gain = scores.relative_scores("no_factor")["tail"].mean()
        rows["Tail score, relative to the model without the factor"] = [0.70, gain]
    rate = scores.hit_rates().loc[("model", 0.05), "rate"]
    rows["Share of outcomes below the 5% forecast"] = [np.nan, rate]
    return rows


def headline(study: Study) -> pd.DataFrame:
    """By quantity: ``paper``, ``estimate``, and where there is one its 90% interval."""
    rows = _shortfalls(study) | _responses(study) | _forecasts(study)
    if study.coverage is not None:
        rows["Coverage of 90% intervals in simulation"] = [0.90, study.coverage.to_numpy().mean()]
    table = pd.DataFrame({name: pd.Series(row, dtype=float) for name, row in rows.items()}).T
    table.columns = pd.Index(["paper", "estimate", "lower_90", "upper_90"])
    return table.rename_axis("quantity")
