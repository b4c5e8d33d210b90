"""One explicit step of `x' = rate(x, t)`, with the control held."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

# A map from the state and the time since the step began to the state's rate.
Rate = Callable[[ca.SX, ca.SX], ca.SX]


class Step(NamedTuple):
    """The state at the `end`, and a map from a share of the step to the state `inside` it."""

    end: ca.SX
    inside: Callable[[ca.SX], ca.SX]


def euler(rate: Rate, x: ca.SX, dt: ca.SX, positions: list[int]) -> Step:
    """Explicit Euler."""
    return _straight(x, x + dt * rate(x, ca.SX(0)))


def semi_implicit(rate: Rate, x: ca.SX, dt: ca.SX, positions: list[int]) -> Step:
    """Euler on all but the `positions`, which then move at the new velocities."""
    moved = euler(rate, x, dt, positions).end
    if positions:
        moved[positions] = x[positions]
        moved[positions] = euler(rate, moved, dt, positions).end[positions]
    return _straight(x, moved)


def rk4(rate: Rate, x: ca.SX, dt: ca.SX, positions: list[int]) -> Step:
    """The classical fourth-order Runge-Kutta method."""
    first = rate(x, ca.SX(0))
    second = rate(x + dt / 2 * first, dt / 2)
    third = rate(x + dt / 2 * second, dt / 2)
    fourth = rate(x + dt * third, dt)

    def inside(share: ca.SX) -> ca.SX:
        """The cubic that the four slopes give, which needs no further evaluation."""
        cubic = 2 / 3 * share**3
        early, middle, late = share - 1.5 * share**2 + cubic, share**2 - cubic, cubic - share**2 / 2
        return x + dt * (early * first + middle * (second + third) + late * fourth)

    return Step(end=x + dt / 6 * (first + 2 * (second + third) + fourth), inside=inside)


def _straight(x: ca.SX, end: ca.SX) -> Step:
    return Step(end=end, inside=lambda share: x + share * (end - x))


EXPLICIT = {"euler": euler, "semi_implicit": semi_implicit, "rk4": rk4}
INTEGRATORS = (*EXPLICIT, "radau")


def find_positions(x: ca.SX, u: ca.SX, rates: ca.SX) -> list[int]:
    """The entries of `x` that count as positions.

    A position's rate is another state, or else holds no control while the entry is not itself
    the rate of a state.
    """
    states = [hash(entry) for entry in x.nonzeros()]
    entries = [hash(entry) for entry in rates.nonzeros()]
    driven = ca.which_depends(rates, u, 1, True)
    return [
        i
        for i, (state, rate) in enumerate(zip(states, entries, strict=True))
        if rate in states or not (driven[i] or state in entries)
    ]
