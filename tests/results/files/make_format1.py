"""Writes the format-1 file and its expected answers. Once released, neither may change."""

import json
from pathlib import Path

import numpy as np

import panelqr as pq

if __name__ == "__main__":
    data = pq.simulate(4, 16, seed=0).data
    data = data.assign(x=data["x1"] + 1, g=np.where(data["x3"] > 0, "up", "down"), z=data["x2"])
    formula = "y ~ np.log(x) + C(g) + center(z) | factor(w1)"
    model = pq.PanelQuantReg.from_formula(formula, data, entity="unit", quantiles=[0.05, 0.1, 0.5])
    res = model.fit(draws=10, warmup=50, chains=2, seed=0, n_jobs=1)
    rows = {"unit": [0, 3], "period": [2, 15], "x": [1.2, 1.7], "g": ["up", "down"], "z": [0, 0.5]}
    expected = {
        "rows": rows,
        "params": res.params.to_numpy().tolist(),
        "predicted": res.predict(rows).to_numpy().tolist(),
        "delta_es": res.delta_es({"center(z)": 1}, 0.1).to_numpy().tolist(),
    }
    res.save(Path(__file__).with_name("format1.nc"))
    Path(__file__).with_name("format1.json").write_text(json.dumps(expected) + "\n")
