import numpy as np
import pandas as pd
import patsy
import pytest

from panelqr.exceptions import DataWarning, IdentificationWarning, LimitError
from tests.data.helpers import FORMULA, assert_same, build, frame


@pytest.mark.parametrize(
    "terms",
    [
        "x * C(g) + np.log(z)",
        "x:g + center(z)",
        "C(g, Sum) * bs(x, df=4) + standardize(z)",
        "C(g, Treatment('b')) + I(x**2) + cr(z, df=3, constraints='center')",
        "C(z, Poly) + C(g, levels=['c', 'a', 'b'])",
        "(x + z + oil)**2 - z:oil",
        "C(g):C(z % 2) + I(x - x.mean())",
        "te(cr(x, df=3), cr(z, df=3), constraints='center')",
        "1",
    ],
)
def test_the_design_is_patsys(terms):
    data = frame(range(40)).astype({"z": int, "g": object})
    expected = patsy.dmatrix(terms, data)
    design = build(f"y ~ {terms}", data)
    np.testing.assert_allclose(design.panel.x, expected, atol=1e-10)
    assert design.terms == expected.design_info.column_names
    np.testing.assert_allclose(design.rows(data.iloc[[7]]).x, expected[[7]], atol=1e-10)


def test_lag_lead_and_diff_work_within_units(data):
    design = build("diff(y) ~ lag(x, k) + lead(np.log(z)) + diff(lag(x), k=2)", namespace={"k": 2})
    by = data.groupby("country")
    expected = pd.concat(
        [by.y.diff(), by.x.shift(2), np.log(by.z.shift(-1)), by.x.shift(1) - by.x.shift(3)], axis=1
    ).dropna()
    np.testing.assert_allclose(np.c_[design.panel.y, design.panel.x[:, 1:]], expected)
    lagged = build("y ~ g", data.assign(g=by.g.shift())).panel
    for formula in ("y ~ lag(g)", "y ~ C(lag(g))", "y ~ lag(C(g))"):
        assert_same(build(formula).panel, lagged)


@pytest.mark.parametrize(
    "term",
    [
        "center(x)",
        "standardize(x)",
        "bs(x, df=4)",
        "I(x > 0)",
        "C(x > 0)",
        "np.where(x > 0, z, 0)",
        "I(x - np.median(x))",
        "bs(x, knots=np.quantile(x, [0.3, 0.6]))",
    ],
)
@pytest.mark.parametrize("dtype", [float, "Float64", object])
def test_one_missing_value_loses_one_row(data, term, dtype):
    holed = data.assign(x=data.x.mask(data.index == 5), y=data.y.mask(data.index == 9))
    design = build(f"y ~ {term}", holed.astype({"x": dtype}))
    assert_same(design.panel, build(f"y ~ {term}", data.drop([5, 9])).panel)


def test_a_formula_may_fill_missing_values_itself(data):
    assert not build("y ~ x.fillna(0)", data.assign(x=data.x.mask(data.index == 5))).dropped


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "bool[pyarrow]"])
def test_booleans_are_zero_and_one(data, dtype):
    formula = "y ~ b + I(~b & (z > 4)) + I((z > 2) + (z > 6))"
    b = data.x > 0
    x = build(formula, data.assign(b=b.astype(dtype))).panel.x
    np.testing.assert_array_equal(
        x[:, 1:].T, [b, ~b & (data.z > 4), 1 * (data.z > 2) + (data.z > 6)]
    )


def test_awkward_names_and_inner_bars(data):
    names = {"x": "a|b", "z": "PIB réel", "oil": "µ", "y": "scale", "g": "C"}
    formula = """scale ~ Q("a|b") + Q('PIB réel') + C(C)
                 + C(country) | factor(µ)"""
    assert_same(build(formula, data.rename(columns=names), namespace={"C": 1}).panel, build().panel)
    either = build("y ~ I((x > 1) | (z > 6))").panel.x[:, 1]
    np.testing.assert_array_equal(either, (data.x > 1) | (data.z > 6))


@pytest.mark.parametrize("term", ["C(country)", "country", "C(Q('country'), Sum)"])
def test_the_entity_never_becomes_dummies(term):
    assert build(f"y ~ x + {term}").terms == ["Intercept", "x"]


def test_unused_categories_leave_no_column(data):
    data["g"] = pd.Categorical(data.g, ["never", "c", "b", "a", "lost"])
    data.loc[0, ["g", "y"]] = ["lost", np.nan]
    assert build("y ~ g", data).terms == ["Intercept", "g[T.b]", "g[T.a]"]


@pytest.mark.parametrize(
    "formula",
    ["y ~ x | country", "y ~ x + (1|country)", "y ~ x | factor() | g", "y ~ x - 1", "y ~ 0 + x"],
)
def test_other_dialects_get_a_working_example(formula):
    example = "y ~ x + C(country) | factor(oil)"
    with pytest.raises(ValueError, match="as in") as error:
        build(formula)
    assert example in str(error.value)
    build(example)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + z", "one outcome"),
        ("y + z ~ x", "one outcome"),
        ("y ~ x +", "Cannot read"),
        ("y ~ x + factor(oil)", "after a bar"),
        ("y ~ x | factor(oil + z)", "commas"),
        ("y ~ x**2", r"I\(x\*\*2\)"),
        ("y ~ z^2", r"I\(x\*\*2\)"),
        ("y ~ I(z^2)", r"I\(x\*\*2\)"),
        ("y ~ oill", "'oill'.*'oil'"),
        ("y ~ log(z)", "np.log"),
        ("y ~ real gdp", r'Q\("real gdp"\)'),
        ("y ~ lag(x, -1)", "whole number"),
        ("y ~ lag(x, 0.5)", "whole number"),
        ("y ~ lag(x, 40)", "No rows are left"),
        ("y ~ x.shift(1)", "other rows"),
        ("y ~ np.cumsum(x)", "other rows"),
        ("y ~ x.rank()", "other rows"),
        ("y ~ x:C(country)", "own slopes"),
        ("y ~ np.log(z - 1)", r"np.log\(z - 1\) is infinite in row"),
        ("y ~ center(np.log(z - 1))", "is infinite in row"),
        ("y ~ x + z + oil + I(x - 2 * z + 1)", r"\['x', 'z', 'I\(x - 2 \* z \+ 1\)'\]"),
        ("y ~ I(0 * x + 3)", "collinear with the Intercept"),
        ("I(0 * y) ~ x", "constant"),
        ("g ~ x", "'g' must be numeric"),
        ("y ~ z | factor(x)", "'x' differs across units in period 2000"),
    ],
)
def test_bad_formulas_name_the_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        build(formula)


@pytest.mark.parametrize("formula", ["y ~ x", "x ~ z", "y ~ np.exp(x)", "y ~ center(x)"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_numbers_held_as_text_are_refused(data, formula, dtype):
    text = data.x.round(2).astype(str)
    forms = [(text, r"-?\d\.\d"), (text.str.replace(".", ","), r"-?\d,\d")]
    for values, shown in [*forms, (text.mask(data.index == 4, ".."), r"\.\.")]:
        with pytest.raises(ValueError, match=f"'x' holds numbers as text, such as '{shown}"):
            build(formula, data.assign(x=values.astype(dtype)))


def test_infinity_is_refused(data):
    data.loc[4, "x"] = -np.inf
    with pytest.raises(ValueError, match="'x' is infinite in row 4"):
        build(FORMULA, data)


@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 0), (1e7, 0), (1, 1e6)])
def test_no_check_depends_on_units(data, scale, shift):
    moved = data.assign(**{name: data[name] * scale + shift for name in ("y", "x", "oil")})
    assert build("y ~ x + z + oil", moved).common_terms == [3]
    with pytest.raises(ValueError, match="collinear"):
        build("y ~ x + z + I(x + x)", moved)
    with pytest.raises(ValueError, match="differs across units"):
        build("y ~ z | factor(x)", moved)


@pytest.mark.parametrize(
    ("formula", "category", "message"),
    [
        ("y ~ oil | factor(oil)", IdentificationWarning, "'oil'.*not separately identified"),
        ("y ~ center(oil) | factor(oil)", IdentificationWarning, "not separately identified"),
        ("z ~ x", DataWarning, "continuous"),
        ("np.maximum(y, 0) ~ x", DataWarning, "continuous"),
        ("y ~ np.sqrt(x)", DataWarning, "undefined"),
    ],
)
def test_warnings_point_at_the_caller(formula, category, message):
    with pytest.warns(category, match=message) as record:
        build(formula)
    assert all(warning.filename.endswith("helpers.py") for warning in record)


def test_a_missing_driver_drops_no_row(data):
    with pytest.warns(DataWarning, match="'oil'.*first in 2005"):
        design = build(FORMULA, data.assign(oil=data.oil.mask(data.year == 2005)))
    assert not design.dropped and "oil" in design.notes[-1]
    assert_same(
        build(FORMULA, data.assign(oil=data.oil.mask(data.index == 5))).panel, build().panel
    )


@pytest.mark.parametrize("term", ["v", "I(x * v)", "np.log(v)", "data.x"])
def test_data_outside_the_frame_are_never_misaligned(data, term):
    with pytest.raises(ValueError, match="Add it to the data"):
        build(f"y ~ {term}", data[::-1], namespace={"v": data.z.to_numpy(), "data": data})


def test_notes(data):
    data.loc[data.country == "US", "z"] = 1.0
    (note,) = build("y ~ x + z", data).notes
    assert note.startswith("z is constant within 1 of 3 units")


@pytest.mark.parametrize(
    "terms",
    [
        "C(x)",
        "C(oil)",
        "bs(x, df=1000000000)",
        "C(year // 2):C(z):C(g)",
        "*".join(f"v{k}" for k in range(40)),
        "(" + "+".join(f"v{k}" for k in range(40)) + ")**20",
        "I(" * 30 + "x" + ")" * 30,
        "diff(" * 12 + "x" + ")" * 12,
        "x + " * 5000 + "x",
        "x+" * 4000 + "x",
    ],
    ids=lambda terms: terms[:16],
)
def test_limits(terms):
    with pytest.raises(LimitError):
        build(f"y ~ {terms}", frame(range(100)))


@pytest.mark.parametrize("term", ["gdp.growth", "`gdp.growth`"])
def test_a_name_written_as_in_r_is_pointed_to_q(term):
    with pytest.raises(ValueError, match=r'as Q\("'):
        build(f"y ~ {term}", frame().rename(columns={"x": "gdp.growth"}))
