"""What users of statsmodels, linearmodels, pyfixest, scikit-learn, PyMC and R type, and the answer.

An entry is read only for a name that panelqr does not have. The tests run all code in backticks.
"""

# Where a keyword was given: in building a model, in running it, or in asking of its results.
BUILD, RUN, ASK = "building", "running", "asking"

_LEVEL = "q tau taus quantile quantiles probs"
_ERRORS = "cov_type vcov se robust cov_kwds cov_config use_t ssc debiased bandwidth bsmethod R"
_CLUSTERS = "clusters cluster_entity cluster_time"
_DATA = "data df exog endog X x y newdata new_data dependent formula fml"
_AHEAD = "horizon horizons h steps periods fh"

# A keyword of ours, and its names elsewhere. One is offered where the function takes it.
SYNONYMS = {
    "data": "exog X x newdata new_data df",
    "endog": "dependent y",
    "exog": "X x",
    "formula": "fml",
    "quantiles": _LEVEL,
    "tau": _LEVEL,
    "term": "terms impulse variable param exog_idx",
    "terms": "term parm keep var_names",
    "shock": "term impulse",
    "entity": "groups group id unit units entities",
    "time": "date period time_col",
    "weights": "weight sample_weight freq_weights var_weights",
    "seed": "random_state random_seed rng",
    "draws": "ndraw n_draws n_samples num_samples samples",
    "warmup": "tune burn burnin burn_in num_warmup",
    "chains": "n_chains num_chains nchains",
    "n_jobs": "cores n_cores",
    "progress": "verbose disp progressbar",
    "window": "max_train_size window_length",
    "path": "fname filename file",
    "digits": "decimals round_to",
}

# (Keywords, where the answer holds, the answer.) It holds in a place, in a function of that name,
# or in one that takes that keyword. The first that fits is given, ahead of any synonym.
KEYWORDS = [
    (
        "formula fml data",
        "PanelQuantReg",
        "The constructor takes endog and exog. A formula goes to "
        "`PanelQuantReg.from_formula(formula, data, entity=entity, time=time)`.",
    ),
    (
        "formula fml data entity time",
        "QuantileLocalProjections",
        "The constructor takes a PanelQuantReg. A formula goes to `QuantileLocalProjections"
        ".from_formula(formula, data, horizons=[1, 2], entity=entity, time=time)`.",
    ),
    (
        _DATA,
        RUN,
        "The model holds the data: `PanelQuantReg.from_formula(formula, data).fit()`, or "
        "`PanelQuantReg(endog, exog).fit()`.",
    ),
    (
        f"cluster {_CLUSTERS}",
        "",
        "Clusters belong to the model: `from_formula(formula, data, cluster=entity)`, or any other "
        "column or two. Then read `res.bse` or `res.conf_int()`.",
    ),
    (
        _ERRORS,
        "",
        "There is no covariance to choose: intervals come from the draws, and by default they "
        "allow for heteroskedasticity and for dependence within a unit. Leave it out, and read "
        "`res.bse` or `res.conf_int()`. For clustered errors, write "
        "`from_formula(formula, data, cluster=entity)`.",
    ),
    ("subset", "", "Select the rows beforehand: `from_formula(formula, data.loc[rows])`."),
    ("index", BUILD, "Write `from_formula(formula, data, entity=entity, time=time)`."),
    ("lags", BUILD, "Lags are terms: `from_formula('y ~ x + lag(x) + lag(x, 2)', data)`."),
    ("drop_cols", BUILD, "Leave those terms out of the formula, or those columns out of exog."),
    (
        "entity_effects fit_intercept hasconst intercept",
        "",
        "Every unit always has its own intercept and slopes, so leave it out. Name the units "
        "with `from_formula(formula, data, entity=entity)`.",
    ),
    (
        "time_effects",
        "",
        "Write `from_formula(formula, data, absorb=time)`. For a common effect that can be "
        "forecast, write `from_formula('y ~ x | factor()', data)`, or "
        "`PanelQuantReg(endog, exog, factor=True)`.",
    ),
    ("factor", "from_formula", "The formula holds it: `from_formula('y ~ x | factor()', data)`."),
    (
        "absorb other_effects fixef fe fixed_effects",
        "",
        "Every unit has its own intercept. Other effects belong to the model: "
        "`from_formula(formula, data, absorb=[time, 'group'])`, with a colon for an interaction.",
    ),
    (
        "drop_absorbed check_rank collin_tol fixef_rm singletons",
        "",
        "Leave it out. A term that the data cannot identify is named in an error or a warning, "
        "and singletons are kept and counted in the summary.",
    ),
    (
        "eval_env context",
        BUILD,
        "Leave it out. The formula sees the variables of the function that calls from_formula.",
    ),
    ("na_action dropna", BUILD, "Write `from_formula(formula, data, missing='drop')`, or 'raise'."),
    (
        "alpha penalty",
        BUILD,
        "If that is the level, write `from_formula(formula, data, quantiles=[0.1])`. There is no "
        "penalty to set, since the amount of pooling is learnt from the data.",
    ),
    (
        "kernel",
        RUN,
        "No density kernel is needed for the standard errors, so leave it out. The kernel over "
        "levels is the model's: `from_formula(formula, data, kernel='matern32')`.",
    ),
    (
        "method solver solver_options algorithm",
        "",
        "There is no optimiser to choose. The estimates come from `model.fit()`, or faster and "
        "approximately from `model.fit(sampler='variational')`.",
    ),
    (
        "max_iter maxiter iter n_iter tol p_tol quantile_tol quantile_maxiter",
        "",
        "There is no optimiser to stop. To sample for longer, write "
        "`model.fit(until='converged')` or `model.fit(draws=2000)`.",
    ),
    ("start_params", "PanelQuantReg.fit", "Start from earlier results: `model.fit(start=res)`."),
    (_AHEAD, "horizons", "List each horizon in horizons=, as range(1, 9) does."),
    (
        _AHEAD,
        BUILD,
        "To fit several horizons, write "
        "`QuantileLocalProjections.from_formula(formula, data, horizons=[1, 2])`.",
    ),
    (
        _AHEAD,
        RUN,
        "Horizons are set in building the model: "
        "`QuantileLocalProjections.from_formula(formula, data, horizons=[1, 2])`. One of them is "
        "then a model of its own, `projections[2]`.",
    ),
    (
        f"{_AHEAD} start end",
        "predict get_prediction forecast dirf delta_gar delta_es",
        "A fit has one horizon, and answers for rows of data. Projections have a fit for each "
        "horizon, as in `lp[2].forecast()`.",
    ),
    (
        "cv n_splits test_size step",
        "backtest",
        "Every period from start to end is an origin. To fit at only some of them, write "
        "`backtest(model, start, refit=4)`.",
    ),
    (
        "scoring metric",
        "backtest",
        "Choose the score afterwards: `backtest(model, start).scores('crps')`.",
    ),
    (
        _LEVEL,
        "predict",
        "There is a column for each level: `res.predict(data)[0.5]`. Between two levels, use "
        "`res.gar(0.3, data)`.",
    ),
    (_LEVEL, "conf_int", "For one level, write `res.at(0.5).conf_int()`."),
    (_LEVEL, "tidy", "There are rows for each level: `res.tidy().query('tau == 0.5')`."),
    (_LEVEL, "levels", "Give one level as tau=0.1, or several as levels=[0.1, 0.5]."),
    (
        _LEVEL,
        "expected_shortfall delta_es plot_delta_es es_table",
        "The share of outcomes in the tail is alpha=, as in alpha=0.05.",
    ),
    (_LEVEL, "dirf", "There is a row for each level: `res.dirf('x').query('tau == 0.5')`."),
    (
        "interval alpha level return_std se_fit",
        "predict get_prediction",
        "Intervals come from `res.get_prediction(data).summary_frame(alpha=0.05)`.",
    ),
    (
        "level coverage conf_level hdi_prob",
        "conf_int summary tidy",
        "Give the probability left outside: for 90%, `res.{call}(alpha=0.1)`.",
    ),
    (
        "alpha",
        "delta_gar",
        "The quantile's level is tau=, and the probability within the interval is coverage=.",
    ),
    (
        "alpha level signif conf_level hdi_prob",
        "coverage",
        "Give the probability within the interval: for 90%, coverage=0.9.",
    ),
    ("yname xname title", "summary", "Leave it out. The summary uses the names in the data."),
    ("size", "term", "Give the size with the term, as a mapping from its name to the size."),
]

_AT = "`{res}.at({tau})"

# (Attributes, the answer.)
ATTRIBUTES = [
    (
        "pvalues pvalue tvalues tstats tstat",
        f"Those belong to one level: {_AT}.pvalues`, {_AT}.tvalues`, and for a table, "
        "`summary_col([{res}.at({tau})])`.",
    ),
    (
        "params coef coef_ coefs coefficients intercept_ fe_params",
        "The coefficients are `{res}.params`, with a column for each level. For a table, write "
        "`summary_col([{res}.at({tau})])`.",
    ),
    ("se std_errors stderr", "The standard errors are `{res}.bse`."),
    ("confint conf_interval", "The intervals are `{res}.conf_int()`."),
    (
        "cov cov_params vcov cov_HC0 cov_HC1 cov_HC2 cov_HC3 get_robustcov_results",
        "The draws give it, and by default they allow for dependence within a unit: "
        "`{res}.draws('average').sel(tau={tau}).stack(s=['chain', 'draw']).T.to_pandas().cov()`.",
    ),
    ("fitted fitted_values", "The fitted quantiles are `{res}.fittedvalues`."),
    ("resids residuals idiosyncratic", "The residuals are `{res}.resid`."),
    (
        "estimated_effects fixef random_effects ranef",
        "Each unit's intercept and slopes are in `{res}.unit_params`, and the common shocks are "
        "`{res}.factors`, times `{res}.loadings`.",
    ),
    (
        "t_test f_test wald_test_terms f_statistic fvalue f_pvalue anova",
        "The method wald_test takes linear constraints, and equal_slopes compares levels. "
        "`{res}.any_effect()` tests each term over all levels.",
    ),
    (
        "rsquared rsquared_adj rsquared_within score aic bic llf loglik",
        "The likelihood is only a working one. Judge the fit by `{res}.prsquared` and "
        "`{res}.hit_rates()`, and compare models with panelqr.backtest.",
    ),
    ("irf impulse_responses", "A term's effect is `{res}.dirf({term})`."),
    ("get_margeff margins", "The method marginal_effects gives a column's, through all its terms."),
    ("plot coefplot", "The coefficients are drawn by `{res}.plot_params()`."),
    ("summary2 etable", "Write `{res}.summary()`, or `summary_col([{res}.at({tau})])`."),
    ("as_latex to_latex as_html to_html", "Write `{res}.summary().as_latex()`, or as_html()."),
    ("summary_frame to_frame", "The estimates as one table are `{res}.tidy()`."),
    ("q quantile quantiles tau", "The levels are `{res}.model.quantiles`."),
    ("posterior trace idata", "The draws are `{res}.draws('average')`, or `{res}.to_arviz()`."),
    ("to_pickle to_netcdf dump", "Write `{res}.save('results.nc')`, which panelqr.load reads."),
    ("load", "Saved results are read by the function panelqr.load."),
    (
        "df_resid df_model",
        "Intervals come from the draws, and use no degrees of freedom. The rows are `{res}.nobs`.",
    ),
    (
        "endog exog dependent",
        "The outcome of the rows used is `({res}.fittedvalues + {res}.resid)[{tau}]`, and the "
        "terms are `{res}.model.exog_names`.",
    ),
    ("fit_regularized", "`{res}` already pools the units, by an amount learnt from the data."),
    (
        "get_params set_params",
        "panelqr's models are not scikit-learn estimators. Build one for each setting, and "
        "compare them with panelqr.backtest.",
    ),
]
