"""Formulas are arithmetic and nothing else."""

import numpy as np
import pytest

from xmesh_dolfinx import InputError
from xmesh_dolfinx.case.enclosures import enclose
from xmesh_dolfinx.formulas import FUNCTIONS, Formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-10 + 5*sin(2*pi*t/8)", -5),
        ("-t^2 + 2**3", 4),
        ("MAX(1, t, 0) + Sqrt(9)", 5),
        ("\u22121.5e1", -15),
        ("7 if 1 < t <= 2 else 0", 7),
        ("where(t % 2 == 0 and not t > 3, 1, -1)", 1),
        ("(t > 1) + (t > 0)", 2),
        ("9**9**9", np.inf),
    ],
)
def test_values(text, expected):
    assert Formula(text, "t")(t=2.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("t.real", "not arithmetic"),
        ("[t for t in (1, 2)]", "not arithmetic"),
        ("'text'", "not arithmetic"),
        ("open(1)", "no function 'open'"),
        ("sine(t)", "'sin'"),
        ("sin(t, 1)", "1 argument"),
        ("1,5 * t", "decimals with a point"),
        ("2 t", "not a formula"),
        ("T - 1", "Write t for the time"),
        ("x", "has no value"),
        pytest.param("1+" * 6000 + "1", "limit is 10000", id="long"),
        pytest.param("-" * 5000 + "1", "nested deeper", id="deep"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, "t")


def applications():
    """Every function and operator, on arguments that cross zero, their poles and their cuts."""
    a, b = "(t - x)", "(x * t - 0.5)"
    for name, (_, count) in FUNCTIONS.items():
        yield f"{name}({', '.join([a, b, 't'][: count or 3])})"
    for operator in ["+", "-", "*", "/", "^", "%", "<", "<=", ">", ">=", "==", "!=", "and", "or"]:
        yield from (f"{a} {operator} {b}", f"floor{a} {operator} floor{b}")
    yield from (f"{a} ^ {power}" for power in (2, 3, -1, -2, 0.5, -0.5, 0))
    yield from (f"-{a}", f"+{a}", f"not floor{a}", f"0 < {a} < {b}", f"t if {a} > 0 else pi * {b}")


@pytest.mark.parametrize("text", [*applications()])
def test_bounds_hold_every_value_and_close_in_on_it(text):
    random, formula = np.random.default_rng(0), Formula(text, "xt")
    start, x = random.uniform(-4, 4, (2, 2000))
    lengths = 10 ** random.uniform(-2, 1, len(x))
    values = formula(t=start + np.linspace(0, 1, 101)[:, None] * lengths, x=x)
    low, high = enclose(formula, t=(start, start + lengths), x=x)
    slack = 1e-14 * np.abs(np.where(np.isfinite(values), values, 0))
    assert not (np.isfinite(values) & ((values + slack < low) | (values - slack > high))).any()
    finite = np.isfinite(values[0])
    for bound in enclose(formula, t=(start, start + 1e-13), x=x):
        assert bound[finite] == pytest.approx(values[0, finite], rel=1e-7)
