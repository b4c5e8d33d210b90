"""One step of `x' = rate(x, t)`, with the control held."""

from collections.abc import Callable

import casadi as ca

# A map from the state and the time since the step began to the state's rate.
Rate = Callable[[ca.SX, ca.SX], ca.SX]


def euler(rate: Rate, x: ca.SX, dt: ca.SX, positions: list[int]) -> ca.SX:
    """Explicit Euler."""
    return x + dt * rate(x, ca.SX(0))


def semi_implicit(rate: Rate, x: ca.SX, dt: ca.SX, positions: list[int]) -> ca.SX:
    """Euler on all but the `positions`, which then move at the new velocities."""
    moved = euler(rate, x, dt, positions)
    if positions:
        moved[positions] = x[positions]
        moved[positions] = euler(rate, moved, dt, positions)[positions]
    return moved


def rk4(rate: Rate, x: ca.SX, dt: ca.SX, positions: list[int]) -> ca.SX:
    """The classical fourth-order Runge-Kutta method."""
    first = rate(x, ca.SX(0))
    second = rate(x + dt / 2 * first, dt / 2)
    third = rate(x + dt / 2 * second, dt / 2)
    fourth = rate(x + dt * third, dt)
    return x + dt / 6 * (first + 2 * (second + third) + fourth)


INTEGRATORS = {"euler": euler, "semi_implicit": semi_implicit, "rk4": rk4}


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
