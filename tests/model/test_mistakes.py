"""What is wrong in a statement is refused, or warned of, in the user's own names."""

import math
import warnings

import casadi as ca
import pytest
import sympy as sp

from svddp.model import ModelError, Problem
from svddp.solvers import Ipopt


def slider(symbol=str):
    p = Problem(4, 0.1)
    x, u = p.state(symbol("x")), p.control(symbol("u"))
    p.ode(x, u)
    p.running_cost(u**2)
    return p, x, u


def halves(p):
    return p.phase("a", 2), p.phase("b", 2)


def implicit(p):
    p.integrator = "radau"
    return p.algebraic("z")


REFUSED = {
    "steps run from 0 to 4": lambda p, x, u: p.constraint(x <= 1, at=-1),
    r"pass round\(t / dt\)": lambda p, x, u: p.running_cost(x, at=0.3),
    "holds no step": lambda p, x, u: p.constraint(x <= 1, at=[]),
    "control 'u', but there is none at step T": lambda p, x, u: p.constraint(u <= 1, at=4),
    "no phase 'c'": lambda p, x, u: (halves(p), p.ode(x, 0, at="c")),
    "takes a phase": lambda p, x, u: p.constraint(x <= 1, at=[halves(p)[0], 3]),
    "belongs to another problem": lambda p, x, u: (
        halves(p),
        p.ode(x, 0, at=slider()[0].phase("a", 4)),
    ),
    r"3 steps in all \('a' has 3\)": lambda p, x, u: p.phase("a", 3),
    "'y' has no dynamics in the phase 'b'": lambda p, x, u: p.ode(p.state("y"), 1, at=halves(p)[0]),
    "no phase follows": lambda p, x, u: p.jump(x, 0, after=halves(p)[1]),
    "declare an impulse": lambda p, x, u: p.jump(x, u, after=halves(p)[0]),
    "weight of constraint 1 must be finite": lambda p, x, u: p.constraint(x <= 1, soft=0),
    "has 2 entries, but the constraint has 1": lambda p, x, u: p.constraint(x <= 1, soft=[1, 2]),
    "must not be below zero": lambda p, x, u: p.constraint(x <= 1, soft=p.parameter("w", -1)),
    "between= is for inequalities": lambda p, x, u: p.constraint(x == 1, between=2),
    "no two steps in a row": lambda p, x, u: p.constraint(x <= 1, at=2, between=2),
    "outside its bounds": lambda p, x, u: p.variable("k", lower=0, guess=-1),
    "u is not a state": lambda p, x, u: p.initial(u),
    "known only at the end": lambda p, x, u: p.constraint(p.integral(u**2) <= 1),
    "'z' needs integrator='radau'": lambda p, x, u: p.algebraic("z"),
    "need 1 path equalities": lambda p, x, u: implicit(p),
    "algebraic unknown 'z', but there is none": lambda p, x, u: p.terminal_cost(implicit(p)),
    r"constant NaN.*casadi\.sin": lambda p, x, u: p.running_cost(u * math.sin(x)),
    "Python's False.*math module": lambda p, x, u: p.constraint(math.sin(x) <= 1),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_mistake_is_named(cause):
    p, x, u = slider()
    with pytest.raises(ModelError, match=cause):
        REFUSED[cause](p, x, u)
        Ipopt().solve(p, [0])


def test_a_start_that_violates_a_constraint_is_named():
    p, x, _ = slider()
    p.constraint(x >= 1, at=[0, 4], name="floor")
    assert Ipopt().solve(p, [1]).success
    solution = Ipopt().solve(p, [0.25])
    assert (solution.status, solution.violation) == ("infeasible", 0.75)
    assert "x0 violates constraint 'floor' by 0.75" in solution.message


def test_a_second_ode_warns_and_replaces_the_first():
    p, x, _ = slider()
    with pytest.warns(UserWarning, match="replaces the dynamics given earlier for 'x'") as caught:
        p.ode(x, 5)
    assert caught[0].filename == __file__
    assert Ipopt().solve(p, [0]).states[-1] == pytest.approx(2)


def test_comparing_the_time_exactly_warns():
    p, x, _ = slider()
    with pytest.warns(UserWarning, match="at=3"):
        p.running_cost(ca.if_else(p.time == 0.3, x, 0))
    p, x, _ = slider(sp.Symbol)
    with pytest.warns(UserWarning, match="at=3"):
        p.running_cost(sp.Piecewise((x, sp.Eq(p.time, 0.3)), (0, True)))


def test_proper_statements_do_not_warn():
    p, x, u = slider()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first = p.phase("first", 2, free_time=(0.1, 1))
        p.ode(x, 2 * u, at=first)
        p.constraint(p.time == 0.3, at=first.end)
        p.running_cost(ca.if_else(p.time >= 0.3, x, 0) + (p.time == 0) * x)
