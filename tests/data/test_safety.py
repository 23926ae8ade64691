"""A stored formula reaches no name, attribute or file beyond the list."""

import numpy as np
import pandas as pd
import patsy
import pytest

from panelqr.data import Design
from panelqr.data.formula.parser import parse
from panelqr.data.formula.safety import SAFE_FUNCTIONS
from panelqr.data.frames.labels import decode
from panelqr.exceptions import StorageError
from tests.data.helpers import assert_same, build, frame


def edited(code, **bindings):
    meta, arrays = build("y ~ x + z").to_state()
    formula = f"y ~ {code}"
    return meta | {"formula": formula, "terms": parse(formula).terms, "bindings": bindings}, arrays


def test_an_alias_of_q_is_not_on_the_list():
    code = "I(x * bool(lookup('__builtins__')))"
    design = build(f"y ~ {code}", namespace={"lookup": patsy.builtins.Q})
    with pytest.raises(StorageError, match="lookup"):
        Design.from_state(*design.to_state())
    # As the first release wrote it.
    with pytest.raises(StorageError, match=r"lookup stands for Q.*safe"):
        Design.from_state(*edited(code, lookup={"function": "Q"}))
    with pytest.raises(StorageError, match="names Q, which is not known to be safe"):
        Design.from_state(*edited("x.where(x > 0, Q)"))


# NumPy 2.0 warns of np.where on a scalar, which later versions refuse.
@pytest.mark.filterwarnings("ignore:Calling nonzero on 0d arrays:DeprecationWarning")
@pytest.mark.parametrize("name", SAFE_FUNCTIONS)
def test_no_listed_function_finds_a_name(name):
    secret = object()
    try:
        found = SAFE_FUNCTIONS[name]("secret")
    except (TypeError, ValueError, AttributeError, patsy.PatsyError):
        found = None
    assert found is not secret


@pytest.mark.parametrize(
    ("code", "bindings"),
    [
        ("I(x * bool(str(b'a', 'cp273')))", {}),
        ("I(x * bool(str(b'a', encoding='cp273')))", {}),
        ("I(x * bool(f(b'a', 'cp273')))", {"f": {"function": "str"}}),
        ("x.astype(str)", {"str": {"constant": "datetime64[ns, dateutil/zone]"}}),
        ("x.astype(dtype='U100000')", {}),
        ("x.astype(str('U100000'))", {}),
        ("f(x, 1, z)", {"f": {"function": "np.add"}}),
        ("f(x, 1, out=z)", {"f": {"function": "np.add"}}),
        ("f(x, 1, signature='dd->d')", {"f": {"function": "np.add"}}),
        ("f(x, 0, 1, z)", {"f": {"function": "np.clip"}}),
        ("I(x + f([1], 0, 'U100000'))", {"f": {"function": "np.nanmean"}}),
        ("f(x, [1], kind='table')", {"f": {"function": "np.isin"}}),
        ("x.fillna(0, inplace=True)", {}),
        ("x.agg('cumsum')", {}),
        ("x.apply('abs')", {}),
        ("I(x * bool('{0.dtype}'.format(x)))", {}),
        ("I(x * bool(f'{x.dtype}'))", {}),
        ("I(abs)(x)", {}),
        ("f(x)", {"f": {"function": "np.load"}}),
        ("round(x, **f)", {"f": {"constant": {"dict": {"list": []}}}}),
    ],
)
def test_other_ways_out_are_refused_before_they_run(code, bindings):
    with pytest.raises(StorageError, match="safe"):
        Design.from_state(*edited(code, **bindings))


@pytest.mark.parametrize(
    "code",
    [
        "cr(x, df=f([1000000000]))",
        "bs(x, f([1000000000]))",
        "te(bs(x, df=99), bs(z, df=99), bs(x, df=99), bs(z, df=99))",
    ],
)
def test_a_computed_size_is_limited_too(code):
    with pytest.raises(StorageError, match="past the limit"):
        Design.from_state(*edited(code, f={"function": "np.sum"}))


def test_stored_labels_name_no_file_and_no_huge_number(tmp_path):
    zone = f"dateutil/{tmp_path / 'zone'}"
    with pytest.raises(StorageError, match="not a time zone"):
        decode({"timestamp": ["2000-01-01T00:00:00+00:00", zone]})
    stamps = pd.date_range("2000", periods=36, tz="UTC")
    meta, arrays = build("y ~ x", frame().set_axis(stamps)).to_state()
    for change, message in [
        ({"index": meta["index"] | {"zone": zone}}, "not a time zone"),
        ({"index": meta["index"] | {"unit": "s],U9,M8[s"}}, "Unknown unit"),
        ({"calendar": meta["calendar"] | {"decimals": 1000}}, "decimals"),
        ({"entity_name": {"decimal": "1e999999"}}, "exponent"),
    ]:
        with pytest.raises(StorageError, match=message):
            Design.from_state(meta | change, arrays)


@pytest.mark.parametrize(
    "code",
    [
        "np.clip(x, a_min=-1, a_max=1) + z.clip(2, 6).astype(int)",
        "I(x / x.std(ddof=0)) + np.log(z, dtype=float) + C(z.astype('int64') > 3)",
        "I(x > np.nanquantile(x, 0.3, method='lower')) + z.between(2, 5, inclusive='left')",
        "C(g, Treatment(reference='b')) + standardize(x, ddof=1) + own(z, anything=2)",
    ],
)
def test_ordinary_arguments_are_stored(code):
    own = {"own": lambda z, anything: np.power(z, anything)}
    design = build(f"y ~ {code}", namespace=own)
    assert_same(Design.from_state(*design.to_state(), own).panel, design.panel)
