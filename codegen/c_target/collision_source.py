"""The C source that searches a robot's spheres for near pairs."""

from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from svddp.codegen.c_target.c_printer import literal, print_c
from svddp.codegen.c_target.fixed_files import fixed_file
from svddp.codegen.routines.kernels import Kernels
from svddp.codegen.routines.near_pairs import PairRoutines
from svddp.codegen.routines.routine import Routine
from svddp.model.collisions.pairs import NO_PAIR, PAIR_SIZE, SPHERE_SIZE, SWEPT_SHARE, sphere_table
from svddp.model.collisions.sphere_model import POSE_SIZE, SphereModel
from svddp.model.collisions.swept_rows import RECORD_SIZE
from svddp.model.geometry.scene import COLUMNS
from svddp.model.robots.tree import WORLD

_READS = "const vec *y, const double *scene"
# By its suffix, the function in `swept_rows.h` behind each of a block's, and its parameters.
_BLOCK_FUNCTIONS = {
    "find": ("find_pairs", "const double *scene, vec *y"),
    "rows": ("pair_rows", f"{_READS}, vec *values"),
    "sums": (
        "pair_sums",
        f"{_READS}, const vec *slope, const vec *stiffness, const vec *bending, vec *gradient, "
        "vec *hessian",
    ),
    "forward": ("pair_forward", f"{_READS}, const vec *step, vec *change, vec *reach"),
    "reverse": ("pair_reverse", f"{_READS}, const vec *weights, vec *gradient"),
}


def checker_source(model: SphereModel) -> str:
    """A library that exports the functions of `c/collisions/checker.h`."""
    q = ca.SX.sym("q", model.robot.nq)
    poses = Routine.of("body_poses", {"q": q}, {"poses": model.poses(q)})
    printed = print_c(poses)
    sizes = [f"#define NQ {q.numel()}", f"#define POSES {poses.outputs['poses']}"]
    parts = [fixed_file("lanes.h"), *sizes, search_source(), *model_tables("robot_model", model)]
    return "\n".join([*parts, *printed.functions, fixed_file("collisions/checker.h")])


def declarations(kernels: Kernels) -> Iterator[str]:
    """What the sweeps call: the routines of the searched blocks, and each stage's features."""
    for kernel in kernels.running.searched:
        yield from (f"{head};" for head, _ in _block_functions(kernel.pairs.name))
    for stage in (kernels.running, kernels.terminal) if kernels.running.searched else ():
        yield (
            f"INLINE void {stage.name}_features(const vec *z, const double *fixed, "
            "const double *staged, vec *features) {"
        )
        yield f"  {stage.features.name}(z, fixed, staged, features);"
        for kernel in stage.searched:
            places = f"fixed + {kernel.data_start}, features + {kernel.feature_start}"
            yield f"  {kernel.pairs.name}_find({places});"
        yield "}"


def definitions(kernels: Kernels) -> Iterator[str]:
    """The translation unit behind those declarations, but for `lanes.h`."""
    yield search_source()
    sizes = {"SPHERE_SIZE": SPHERE_SIZE, "PAIR_SIZE": PAIR_SIZE, "RECORD_SIZE": RECORD_SIZE}
    yield from (f"#define {name} ({value})" for name, value in (sizes | {"WORLD": WORLD}).items())
    yield fixed_file("collisions/swept_rows.h")
    for kernel in kernels.running.searched:
        for routine in kernel.pairs.generated:
            yield from print_c(routine).functions
        yield from _swept_rows(kernel.pairs, capacity=kernel.block.c.numel() // COLUMNS)
        yield from (f"{head} {{ {call}; }}" for head, call in _block_functions(kernel.pairs.name))


def _block_functions(name: str) -> Iterator[tuple[str, str]]:
    """The head of each, and the call that is its body."""
    for suffix, (callee, parameters) in _BLOCK_FUNCTIONS.items():
        arguments = _listed(parameter.rpartition("*")[2] for parameter in parameters.split(","))
        yield f"APART void {name}_{suffix}({parameters})", f"{callee}(&{name}, {arguments})"


def _swept_rows(pairs: PairRoutines, capacity: int) -> Iterator[str]:
    """The constant `SweptRows` of one search."""
    name, model = pairs.name, pairs.form.model
    slots = [[share, kind.reach, kind.is_scene] for share, kind in pairs.form.slots]
    yield from model_tables(f"{name}_model", model)
    yield f"static const double {name}_spheres[][SPHERE_SIZE] = {_braced(sphere_table(model))};"
    yield f"static const double {name}_levers[] = {_braced(pairs.levers)};"
    yield f"static const Slot {name}_slots[] = {_braced(slots)};"
    tables = [f"&{name}_model", *(f"{name}_{table}" for table in ("spheres", "levers", "slots"))]
    routines = [routine.name for routine in pairs.generated]
    sizes = [pairs.variables, pairs.width, pairs.form.motion.size1(), capacity]
    yield f"static const SweptRows {name} = {{{_listed([*tables, *routines, *sizes])}}};"


def _braced(numbers: Any) -> str:
    """The initialiser of an array of doubles with any number of axes."""
    return f"{{{_listed(map(_braced, numbers))}}}" if np.ndim(numbers) else literal(float(numbers))


def search_source() -> str:
    """The search itself, which depends on no robot."""
    constants = f"#define SWEPT_SHARE {literal(SWEPT_SHARE)}\n#define NO_PAIR ({NO_PAIR})\n"
    return constants + fixed_file("collisions/near_pairs.h")


def model_tables(name: str, model: SphereModel) -> Iterator[str]:
    """The constant `SphereModel` of that name."""
    yield f"static const Ball {name}_balls[] = {{"
    for link, balls in zip(model.links, model.balls, strict=True):
        for ball in balls:
            place = f"{_braced(ball.centre)}, {literal(ball.radius)}"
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
