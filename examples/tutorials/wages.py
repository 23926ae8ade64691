"""
Does the union premium differ across quantiles?
===============================================

A wage panel has many people and few years, too few for each person's own slopes. This
tutorial fits common slopes with person and year effects, and makes a paper's table.
"""

# %%
# The model
# ---------
# Vella and Verbeek's panel follows 545 young men from 1980 to 1987. ``common=True``
# gives all of them one path for each slope, ``absorb`` adds the year effects, and
# ``cluster`` allows for any dependence among a man's wages. Those effects absorb
# experience, so only its square enters.
import tempfile
from pathlib import Path

import maketables
from linearmodels import PanelOLS
from linearmodels.datasets import wage_panel

import panelqr as pq

data = wage_panel.load().set_index(["nr", "year"])
formula = "lwage ~ union + married + expersq"
options = {
    "common": True,
    "absorb": "year",
    "cluster": "nr",
    "quantiles": [0.1, 0.25, 0.5, 0.75, 0.9],
}
model = pq.PanelQuantReg.from_formula(formula, data, **options)
res = model.fit("variational", draws=1000, chains=1)

# %%
# We come back to that warning at the end.
#
# The answer
# ----------
# The levels are those of a man's own wage, given his effect: 0.1 is a bad year for him,
# and does not mean a poor man. There is a premium, and no sign that it differs by
# level.
figure = res.plot_params(["union", "married"])
print(res.wald_test("union = 0", tau=0.5))
print(res.equal_slopes("union"))

# %%
# The table
# ---------
# maketables takes ``res.at(tau)`` beside
# other libraries' results. The first column is linearmodels' two-way fixed effects.
fe = PanelOLS.from_formula(f"{formula} + EntityEffects + TimeEffects", data)
fe = fe.fit(cov_type="clustered", cluster_entity=True)
table = maketables.ETable(
    [fe, res.at(0.25), res.at(0.5), res.at(0.75)],
    drop="Intercept",
    labels={"lwage": "Log wage", "expersq": "experience squared"},
    felabels={"nr": "Person effects", "year": "Year effects"},
)
table.make("gt")

# %%
# It exports to Word as it is. For LaTeX, ``pq.to_latex`` also escapes the names.
with tempfile.TemporaryDirectory() as folder:
    table.make("docx").save(Path(folder, "wages.docx"))
    Path(folder, "wages.tex").write_text(pq.to_latex(table), encoding="utf-8")

# %%
# The warning
# -----------
# Year effects move all wages alike, but some men's wages grow faster than others'.
# Factors allow for that. With them the premium is smaller, which the paper should say.
robust = pq.PanelQuantReg.from_formula(
    f"{formula} | factor()", data, factors="auto", **options
).fit("variational", draws=400, chains=1)
print(robust.dirf("union", coverage=0.9).round(3))
