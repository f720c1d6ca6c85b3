"""`kacz solve --summary`, against statsmodels."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

RNG = np.random.default_rng(0)
FIRM, X = np.repeat(np.arange(10), 12), RNG.standard_normal(120)
TABLE = pd.DataFrame({"y": 2 * X + np.sin(FIRM) + RNG.standard_normal(120), "x": X, "firm": [f"f{k}" for k in FIRM]})


@pytest.fixture
def fit(kacz):
    def run(*flags, table=TABLE):
        text = table.to_csv(index=False)
        return kacz(*flags, matrix=("d.csv", text), b=("d.csv:y", text))

    return run


@pytest.mark.parametrize(
    ("flags", "formula", "kind"),
    [
        (["--summary", "--dummies", "firm"], "y ~ x + firm", "nonrobust"),
        (["--robust", "--dummies", "firm"], "y ~ x + firm", "HC1"),
        (["--cluster", "firm", "--dummies", "3"], "y ~ x + firm", "cluster"),
        (["--cluster", "firm"], "y ~ x", "cluster"),
    ],
)
def test_the_figures_of_statsmodels(fit, flags, formula, kind):
    theirs = smf.ols(formula, TABLE).fit(cov_type=kind, cov_kwds={"groups": FIRM} if kind == "cluster" else {})
    status, printed, complaint = fit("--intercept", "--json", *flags)
    ours, has_dummies = json.loads(printed)["summary"], "--dummies" in flags
    assert (status, "estimable" in complaint, ours["names"]) == (0, False, ["intercept", "x"])
    found = ours["coefficients"][1], ours["stderr"][1], ours["r_squared"], ours["sigma"] ** 2, ours["df_resid"]
    assert found == pytest.approx((theirs.params["x"], theirs.bse["x"], theirs.rsquared, theirs.scale, theirs.df_resid))
    assert (ours["levels"], ours["stderr"][0] is None) == ({"firm": 10} if has_dummies else {}, has_dummies)


@pytest.mark.parametrize("formula", ["y ~ x - 1", "y ~ x"])
def test_r_squared_is_about_the_mean_just_if_there_is_a_constant(fit, formula):
    table = TABLE[["y", "x"]].assign(w=np.linspace(1, 3, 120), **{} if "- 1" in formula else {"one": 1.5})
    printed = fit("--summary", "--json", "--weights", "d.csv:w", table=table)[1]
    assert json.loads(printed)["summary"]["r_squared"] == pytest.approx(
        smf.wls(formula, table, weights=table.w**2).fit().rsquared
    )


@pytest.mark.parametrize("flags", [[], ["--summary"]])
def test_a_column_that_the_dummies_absorb_is_named(fit, flags):
    status, printed, complaint = fit("--intercept", "--dummies", "firm", *flags, table=TABLE.assign(acres=np.cos(FIRM)))
    assert (status, complaint.count("not estimable"), complaint.split(": ")[-1]) == (0, 1, "acres\n")
    assert ("firm: 10 levels" in printed, "\nfirm=f3" in printed) == (bool(flags), not flags)


def test_clusters_follow_the_rows_that_are_kept(fit):
    holed = TABLE.assign(x=np.where(np.arange(120) % 9, X, np.nan))
    found = [
        json.loads(fit("--cluster", "firm", "--json", "--drop-missing", table=each)[1])
        for each in (holed, holed.dropna())
    ]
    assert found[0]["summary"] == found[1]["summary"]


@pytest.mark.parametrize(
    ("flags", "words"), [(["--cluster", "town"], "town"), (["--cluster", "firm", "--lower", "0"], "bounds")]
)
def test_what_has_no_summary_is_refused(fit, flags, words):
    status, _, complaint = fit(*flags)
    assert (status, words in complaint) == (2, True)
