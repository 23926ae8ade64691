"""How does the growth of US states' output respond to jobs and capital, in bad years and good?

Fits Munnell's panel of 48 states over 1970-1986, which comes with linearmodels.
"""

from pathlib import Path

import numpy as np
from linearmodels.datasets import munnell

import panelqr as pq

data = munnell.load().sort_values(["STATE", "YR"])
for name, column in {"growth": "GSP", "jobs": "EMP", "capital": "PC"}.items():
    data[name] = 100 * np.log(data[column]).groupby(data["STATE"]).diff()

model = pq.PanelQuantReg.from_formula(
    "growth ~ jobs + capital + C(STATE) | factor()", data, quantiles=np.arange(1, 20) / 20
)
print("Fitting. The first run also compiles the sampler, which later runs reuse.", flush=True)
res = model.fit(seed=0)
print(res.summary([0.1, 0.5, 0.9]))

print("\nTwo-way fixed effects (fe), beside the average slopes by quantile level:")
print(res.compare_fe().round(3).to_string())

figure = Path("output", "demo.png")
figure.parent.mkdir(exist_ok=True)
res.plot_params().savefig(figure, dpi=110)
print(f"\nThe coefficient paths are drawn in {figure}")
