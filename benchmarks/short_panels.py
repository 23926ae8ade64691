"""What many units cannot make up for: few periods. Fits are variational, of 1,000 units.

    python benchmarks/short_panels.py

Delete the file after changing the model.
"""

from itertools import product
from typing import Any

import numpy as np
from study import arguments, markdown, replicate

import panelqr as pq

UNITS, PERIODS, LEVELS = 1000, (3, 5, 8, 20), [0.1, 0.5, 0.9]
ERRORS: dict[str, dict[str, Any]] = {
    **{law: {"errors": law} for law in ("normal", "t", "skewed")},
    "AR(0.8)": {"errors": "normal", "autocorrelation": 0.8},
}


def measure(periods: int, errors: str, seed: int) -> dict[str, Any]:
    """x1's tail effect over the truth, and whether the interval of the shared x3 covers."""
    rng = np.random.default_rng([periods, list(ERRORS).index(errors), seed])
    truth = pq.simulate(UNITS, periods, quantiles=LEVELS, **ERRORS[errors], seed=rng)
    model = pq.PanelQuantReg.from_formula(truth.formula, truth.data, quantiles=LEVELS)
    results = model.fit("variational", draws=250, chains=1, n_jobs=1)
    found, real = (each.params.loc["x1"] @ [-1, 0, 1] for each in (results, truth))
    lower, upper = results.conf_int(0.1).loc[("x3", 0.5)]
    return {"kept": found / real, "covered": lower <= truth.params.loc["x3", 0.5] <= upper}


def main() -> None:
    """Run what is missing, and print the table."""
    chosen = arguments(str(__doc__), "short_panels", 20).parse_args()
    seeds = range(chosen.replications)
    keys = [(*design, seed) for seed in seeds for design in product(PERIODS, ERRORS)]
    runs, rows = replicate(measure, keys, chosen.file, chosen.jobs), []
    for periods in PERIODS:
        own = [(key[1], run) for key, run in runs.items() if key[0] == periods]
        kept = (np.mean([run["kept"] for law, run in own if law == each]) for each in ERRORS)
        covered = np.mean([run["covered"] for _, run in own])
        rows.append([str(periods), *(f"{1 - each:.0%}" for each in kept), f"{covered:.2f}"])
    header = ["periods", *(f"lost, {law} errors" for law in ERRORS), "shared slope covers"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
