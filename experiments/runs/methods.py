"""Solvers by the names that the command line and studies use."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from svddp.experiments.runs.restarts import RandomRestarts
from svddp.model.support.checks import one_of, positive_number
from svddp.model.support.errors import ModelError, suggest
from svddp.solvers import (
    DDP,
    MGMEDDP,
    MGMPPI,
    SVDDP,
    SVMPPI,
    UGMEDDP,
    UGMPPI,
    Fatrop,
    Ipopt,
    Solver,
)
from svddp.systems import Scenario

# Keyword arguments of a solver. For MPC they may include `margin`.
Options = dict[str, Any]

METHODS: dict[str, type[Solver]] = {
    "svddp": SVDDP,
    "ddp": DDP,
    "ug-meddp": UGMEDDP,
    "mg-meddp": MGMEDDP,
    "ug-mppi": UGMPPI,
    "mg-mppi": MGMPPI,
    "sv-mppi": SVMPPI,
    "restarts": RandomRestarts,
    "ipopt": Ipopt,
    "fatrop": Fatrop,
}


def option_names(method: str) -> list[str]:
    """The options that `method` takes."""
    return [field.name for field in dataclasses.fields(METHODS[one_of("solver", method, METHODS)])]


def make_solver(method: str, backend: str = "auto", **options: Any) -> Solver:
    """The solver `method` with `options`, on `backend` if it has a choice of them."""
    known = option_names(method)
    for name in options:
        if name not in known:
            raise ModelError(f"{method} has no option {name!r}; {suggest(name, known)}")
    if "backend" in known:
        options["backend"] = backend
    return METHODS[method](**options)


def split_margin(options: Mapping[str, Any]) -> tuple[Options, float]:
    """MPC options as the solver's own, and the `margin` by which it sees obstacles grown."""
    own = {name: value for name, value in options.items() if name != "margin"}
    return own, positive_number("margin", options.get("margin", 0.0), or_zero=True)


def tuned_solver(scenario: Scenario, method: str, backend: str = "auto") -> tuple[Solver, float]:
    """`method` with the MPC options tuned for the scenario's system, and its margin."""
    options, margin = split_margin(scenario.tuned_options(method))
    return make_solver(method, backend, **options), margin
