"""The C source that searches a robot's spheres for near pairs."""

from collections.abc import Iterable, Iterator
from itertools import accumulate

import casadi as ca

from svddp.codegen.c_target.c_printer import literal, print_c
from svddp.codegen.c_target.fixed_files import fixed_file
from svddp.codegen.routines.routine import Routine
from svddp.model.collisions.pairs import NO_PAIR, SWEEP
from svddp.model.collisions.sphere_model import POSE_SIZE, SphereModel


def checker_source(model: SphereModel) -> str:
    """A library that exports the functions of `c/collisions/checker.h`."""
    q = ca.SX.sym("q", model.robot.nq)
    poses = Routine.of("body_poses", {"q": q}, {"poses": model.poses(q)})
    printed = print_c(poses)
    sizes = [f"#define NQ {q.numel()}", f"#define POSES {poses.outputs['poses']}"]
    parts = [fixed_file("lanes.h"), *sizes, search_source(), *model_tables("robot_model", model)]
    return "\n".join([*parts, *printed.functions, fixed_file("collisions/checker.h")])


def search_source() -> str:
    """The search itself, which depends on no robot."""
    constants = f"#define SWEEP {literal(SWEEP)}\n#define NO_PAIR ({NO_PAIR})\n"
    return constants + fixed_file("collisions/near_pairs.h")


def model_tables(name: str, model: SphereModel) -> Iterator[str]:
    """The constant `SphereModel` of that name."""
    yield f"static const Ball {name}_balls[] = {{"
    for link, balls in zip(model.links, model.balls, strict=True):
        for ball in balls:
            place = f"{{{_listed(map(literal, ball.centre.tolist()))}}}, {literal(ball.radius)}"
            yield f"  {{{place}, {POSE_SIZE * (link.body + 1)}, {ball.span}, {ball.sphere}}},"
    yield "};"
    starts = accumulate(map(len, model.balls), initial=0)
    yield f"static const int {name}_links[] = {{{_listed(starts)}}};"
    # C has no empty arrays.
    pairs = [link for pair in model.link_pairs for link in pair] or [0]
    yield f"static const int {name}_link_pairs[] = {{{_listed(pairs)}}};"
    tables = [f"{name}_{table}" for table in ("balls", "links", "link_pairs")]
    counts = [len(model.moving_links), len(model.link_pairs)]
    yield f"static const SphereModel {name} = {{{_listed([*tables, *counts])}}};"


def _listed(entries: Iterable[object]) -> str:
    return ", ".join(map(str, entries))
