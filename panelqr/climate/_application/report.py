"""The report's sections. Numbered exhibits have the numbers of their counterparts in the paper."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from panelqr._version import __version__
from panelqr.climate._application import figures, tables
from panelqr.climate._application.page import Page
from panelqr.climate._application.settings import RHAT, ROBUSTNESS, SHOCKS, VARIANTS
from panelqr.climate._application.study import Study

_FAN = "Posterior means, for a shock of one standard deviation. Each line is one quantile level."
_SHORTFALL = (
    "Percentage points of annualised growth, when all four shocks rise by one standard deviation. "
    "The shortfall is the mean of the quantiles at 0.01 to 0.05. Posterior means."
)
_SCORES = (
    "Mean tick loss of the model over the benchmark's, at three levels and over 0.01 to 0.10 "
    "(Tail). Below 1, the model did better."
)


def cautions(study: Study) -> list[str]:
    """What the fits warned of, whether they were made now or read from files."""
    runs = {VARIANTS[name].title: fits._cautions for name, fits in study.projections.items()}
    runs["Forecasts"] = study.backtest._cautions
    if study.real_time is not None:
        runs["Real-time forecasts"] = study.real_time._cautions
    return [f"{title}: {text}" for title, texts in runs.items() for text in texts]


def _effort(levels: Sequence[float], how: dict[str, Any]) -> str:
    text = f"{len(levels)} levels; {how['sampler']}"
    if "warmup" in how:
        text += f", {how['chains']} x {how['draws']} draws after {how['warmup']}"
    if how.get("until"):
        text += f", and on to an effective sample size of {how['until']['ess']}"
    return text


def _opening(page: Page, study: Study, numbers: pd.DataFrame, warned: Sequence[str]) -> None:
    settings, quarters = study.settings, study.shocks["quarter"]
    page.text(
        f"The application of Huber, Poon and Zhu (arXiv:2608.04664), estimated by panelqr "
        f"{__version__} with the {settings.preset} preset on {len(study.countries)} countries from "
        f"{quarters.min()} to {quarters.max()}. Numbered figures and tables correspond to the "
        "paper's. The others are additions."
    )
    if settings.quick:
        page.alert(
            "This is a quick run, with short chains and few levels. Do not quote its numbers."
        )
    if settings.preset == "published":
        page.alert(
            "The published preset counts each observation once for every quantile level, so its "
            "intervals are too narrow. It also makes each population slope rise with the level, "
            "which builds in a worse effect in the lower tail."
        )
    if warned:
        page.alert(f"Read the warnings under Checks, at the end. There are {len(warned)}.")
    page.section("Headline numbers")
    note = (
        "Changes, for all four shocks together, and responses are in percentage points a year. "
        "Relative scores are means over countries. The paper leaves some choices of data and "
        "settings open, so its numbers need not be matched."
    )
    page.table("This run beside the paper", tables.headline(numbers), note)


def _data(page: Page, study: Study) -> None:
    page.section("Temperature shocks")
    page.figure(
        "Figure 1. Temperature shocks by country",
        figures.country_series(study, "shock", "Temperature shock (°C)"),
        "The part of deseasonalised temperature that its values 8 to 16 quarters earlier do not "
        "predict. AE is an advanced economy and EM an emerging one.",
    )
    page.figure(
        "Figure 2. Temperature volatility by country",
        figures.country_series(study, "volatility", "Volatility (°C)"),
        "The root mean square of the last four shocks.",
    )
    page.figure(
        "Figure 3. The global shock and global volatility",
        figures.global_series(study),
        "Means weighted by GDP. The shaded years had a major El Niño.",
    )


def _responses(page: Page, study: Study) -> None:
    page.section("Responses")
    page.text("At horizon h, the outcome is mean annualised GDP growth over the next h quarters.")
    average = figures.average_responses(study, "baseline")
    page.figure("Figure 4. Responses averaged over countries", average, _FAN)
    page.figure(
        "The same responses with their uncertainty, at levels 0.1, 0.5 and 0.9",
        figures.credible_bands(study),
        "Each band holds at one horizon and one level.",
    )
    page.table(
        "Is the response at level 0.1 below that at the median?",
        tables.tail_effects(study),
        "The first less the second, and the posterior probability that this is negative.",
    )
    for number, (term, name) in enumerate(SHOCKS.items(), 5):
        caption = f"Figure {number}. Responses to {name.lower()}, by country"
        page.figure(caption, figures.country_responses(study, term), _FAN)


def _risk(page: Page, study: Study) -> None:
    page.section("Growth at risk")
    page.table("Table 1. Change in 5% expected shortfall", tables.shortfalls(study), _SHORTFALL)
    if study.outlines is None:
        page.alert("Figure 9, the map, is left out: the data folder has no world.geojson.")
    else:
        drawn = figures.shortfall_map(study, study.outlines)
        page.figure("Figure 9. The change one quarter ahead", drawn, _SHORTFALL)
    page.figure("The same changes with their uncertainty", figures.ranked_shortfalls(study))


def _forecasts(page: Page, study: Study) -> None:
    settings = study.settings
    targets = pd.PeriodIndex(study.backtest.outcomes.dropna().index.unique(1)) + 1
    refit = "quarter" if settings.refit == 1 else f"{settings.refit} quarters"
    shocks = (
        "The shocks are filtered in real time."
        if settings.real_time
        else "As in the paper, the shocks are filtered and scaled on the whole sample."
    )
    page.section("Forecasts")
    page.text(
        f"Growth is forecast one quarter ahead, for {targets.min()} to {targets.max()}. Every "
        f"forecaster is refitted every {refit}, on an expanding window. The future factor is "
        f"unknown, and is integrated out. {shocks}"
    )
    caption = "Table 2. Scores relative to a quantile regression for each country"
    page.table(caption, tables.relative_scores(study, "unit_qr"), _SCORES)
    page.table(
        "Accuracy and coverage of each forecaster",
        tables.forecast_checks(study),
        "The p-value is a Diebold-Mariano test's, which allows for dependence across countries. "
        "The last column counts the countries whose hits at 0.05 fail the dynamic quantile test, "
        "at the 5% level.",
    )
    page.figure(
        "Whether the forecast distributions are right",
        figures.pits(study),
        "Above zero, the quantile is too high. A right forecaster's line stays within the bands.",
    )
    page.figure("When the gains were made", figures.cumulative_scores(study))


def _robustness(page: Page, study: Study) -> None:
    page.section("Robustness")
    for number, name in enumerate(ROBUSTNESS, 10):
        caption = f"Figure {number}. {VARIANTS[name].title}"
        if name not in study.projections:
            page.alert(f"{caption}: left out, as the group has fewer than two countries.")
            continue
        own = " Shocks are split into local and global within the group." * bool(
            VARIANTS[name].group
        )
        page.figure(caption, figures.average_responses(study, name), _FAN + own)


def _appendix(page: Page, study: Study) -> None:
    settings = study.settings
    page.section("Appendix")
    page.table("Table 3. The countries", tables.countries(study), words=True)
    caption = "Table 4. Change in 5% expected shortfall, without and with the factor"
    page.table(caption, tables.shortfalls_without_factor(study), _SHORTFALL)
    caption = "Table 5. Scores relative to the model without the factor"
    page.table(caption, tables.relative_scores(study, "no_factor"), _SCORES)
    if study.coverage is None:
        page.alert("Table 6, the coverage simulation, is left out: no replications were asked for.")
        return
    units, periods = settings.simulated_panel
    page.table(
        "Table 6. Coverage of 90% intervals in simulation",
        tables.coverage(study.coverage),
        f"Units' coefficients, pooled over {units} units and {len(settings.simulated_levels)} "
        f"levels, with {periods} periods. Standard errors over {settings.replications} "
        "replications are in brackets; the paper has 100. The design is its appendix's, with the "
        "values that panelqr.simulate chooses for what it leaves open.",
    )


def _checks(page: Page, study: Study, warned: Sequence[str]) -> None:
    settings = study.settings
    page.section("Checks")
    if len(chains := tables.convergence(study)):
        page.table(
            "Convergence of the average responses",
            chains,
            f"The worst over shocks and levels. R-hat should be at most {RHAT} and the sample size "
            "at least 100: if not, raise --draws.",
        )
    if "other_sampler" in study.projections:
        page.table(
            f"The baseline by the {settings.other_sampler} sampler, which made the other runs",
            tables.sampler_gaps(study),
            "Gaps from the baseline's average responses, in percentage points, over the four "
            "shocks and the five levels of Figure 4. They include the chains' Monte Carlo error. "
            f"Give --sampler {settings.sampler} to use that throughout.",
        )
    facts = {
        "Formula": VARIANTS["baseline"].formula,
        "Preset and seed": f"{settings.preset}, {settings.seed}",
        "Horizons": ", ".join(map(str, settings.horizons)),
        "Baseline": _effort(settings.levels, settings.how("baseline")),
        "Forecasts": _effort(settings.forecast_levels, settings.how("forecast")),
    }
    if not settings.headline_only:
        facts["Robustness runs"] = _effort(settings.levels, settings.how("robustness"))
    if study.coverage is not None:
        facts["Simulation"] = _effort(settings.simulated_levels, settings.how("simulated"))
    page.table("Settings", pd.Series(facts).to_frame(""), words=True)
    page.text("Warnings:" if warned else "There were no warnings.")
    page.bullets(warned)


def render(study: Study, numbers: pd.DataFrame, warned: Sequence[str]) -> str:
    """The report as HTML. ``numbers`` are the headline ones, and ``warned`` every warning."""
    page = Page("Climate shocks and growth at risk")
    _opening(page, study, numbers, warned)
    sections = [_data, _responses, _risk, _forecasts, _robustness, _appendix]
    for section in [_risk, _forecasts] if study.settings.headline_only else sections:
        section(page, study)
    _checks(page, study, warned)
    return page.html()
