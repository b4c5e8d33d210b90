"""Exact, sparse derivatives of a graph, as the routines that both back ends run.

With `z = (x, u)`, or `x` alone at the end, a stage has these routines:

- `values`: the cost and the next state.
- `features`: what the constraint blocks read of `z`.
- per block, `rows`: the residuals; and `sums`: the gradient and Hessian, with respect to the
  features, of the residuals under given first and second derivatives of the barrier.
- `derivatives`: the dynamics' Jacobian, and the gradient and Hessian of cost plus barrier.
- `curvature`: what Gauss-Newton leaves out, from the dynamics and the features.
- for the interior point, `products`: those of the features' Jacobian and of each block's.

Hessians hold their lower triangle. A large robot's dynamics are in none of these, but in a `chain`.
The back ends then join the two, and give the whole the plain name.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from svddp.codegen.routines.blocks import Block, group
from svddp.codegen.routines.chain import ChainKernels
from svddp.codegen.routines.data import Data
from svddp.codegen.routines.near_pairs import PairRoutines
from svddp.codegen.routines.products import Products, jacobian_products
from svddp.codegen.routines.routine import Routine, require_size
from svddp.model.expressions import implicit
from svddp.model.expressions.kinks import smooth_pieces
from svddp.model.graph import Graph, SearchedRows, Stage
from svddp.model.relations import Row
from svddp.model.stepping.chain import Chain
from svddp.model.variables import column


@dataclass(frozen=True, eq=False)
class BlockKernels:
    """A block's routines, and where its parts start in the arrays that all blocks share."""

    block: Block
    rows: Routine
    sums: Routine
    per_step: bool
    data_start: int
    row_start: int
    feature_start: int
    hessian_start: int

    @property
    def layout(self) -> tuple[int, ...]:
        """The numbers of `Block` in `c/stage.h`."""
        block = self.block
        sizes = (block.count, block.width, block.c.numel(), *self.sums.outputs.values())
        flags = map(int, (block.equality, block.skips_start, self.per_step))
        starts = (self.data_start, self.row_start, self.feature_start, self.hessian_start)
        return (*sizes, *flags, *starts)

    @cached_property
    def products(self) -> Products:
        """Of the rows' Jacobian with respect to the features."""
        inputs = {"y": self.block.y, "data": self.block.c}
        return jacobian_products(self.rows.name, self.block.form, self.block.y, inputs)


@dataclass(frozen=True, eq=False)
class SearchedKernels(BlockKernels):
    """A block of one instance whose data are a scene, and whose routines are not generated."""

    pairs: PairRoutines

    @cached_property
    def products(self) -> Products:
        return self.pairs.products


class _Starts(NamedTuple):
    """Where a block begins among its stage's rows, features and Hessian entries."""

    row: int
    feature: int
    hessian: int


class _Lifted(NamedTuple):
    """A stage's expressions, with their numbers as data."""

    cost: ca.SX
    step: ca.SX
    residuals: ca.SX
    searched: list[SearchedRows]


class StageKernels:
    """The routines of the steps 0..T-1, or of the end."""

    def __init__(
        self, name: str, stage: Stage, z: ca.SX, step: ca.SX | Chain, graph: Graph, data: Data
    ) -> None:
        self.name, self.size, self._z = name, z.numel(), z
        chain, step = (step, ca.SX(0, 1)) if isinstance(step, Chain) else (None, step)
        self._suffix = "_beside_chain" if chain else ""
        lifted = _lifted(stage, step, z, data)
        self._step = lifted.step
        self._inputs = {"z": z, "fixed": data.fixed, "staged": graph.staged}
        self.blocks: list[BlockKernels] = []
        self.rows: list[Row] = []
        self._features, self._stiffness = ca.SX(0, 1), ca.SX(0, 1)
        of_rows = self._add_blocks(stage, lifted, graph, data)
        self.searched = [kernel for kernel in self.blocks if isinstance(kernel, SearchedKernels)]
        self._generated = [kernel for kernel in self.blocks if kernel not in self.searched]
        # The back ends add the searches, and give the whole the plain name.
        features = f"{name}_features_before_search" if self.searched else f"{name}_features"
        self.features = Routine.of(features, self._inputs, {"features": self._features})

        self._pull = ca.SX.sym("pull", self._features.numel())
        cost_hessian, cost_gradient = ca.hessian(lifted.cost, z)
        self.hessian = ca.sparsify(ca.tril(cost_hessian + of_rows))
        self.jacobian = _jacobian(graph, self._step, z) if step.numel() else ca.SX(0, z.numel())
        self.derivatives = data.fold(self._derivatives(cost_gradient))

        self.chain = ChainKernels(chain, lifted.cost, z, graph.staged, data) if chain else None
        if self.chain:
            self.values = self.chain.values
            self.jacobian = ca.SX.sym("jacobian", self.chain.jacobian_pattern)
        else:
            values = {"cost": lifted.cost, "next": self._step}
            self.values = Routine.of(f"{name}_values", self._inputs, values)

    def _add_blocks(self, stage: Stage, lifted: _Lifted, graph: Graph, data: Data) -> ca.SX:
        """Sort the rows into blocks. Returns their Hessian by z, in terms of each block's own."""
        z, parameters = self._z, ca.vertcat(data.fixed, graph.staged)
        makers = [
            partial(_generated_kernels, f"{self.name}_block{i}", block, data)
            for i, block in enumerate(group(stage.plain_rows, lifted.residuals, z, parameters))
        ]
        makers += [
            partial(_searched_kernels, f"search{i}", searched, graph)
            for i, searched in enumerate(lifted.searched)
        ]
        hessian = ca.SX(z.numel(), z.numel())
        for make in makers:
            starts = _Starts(
                row=len(self.rows), feature=self._features.numel(), hessian=self._stiffness.numel()
            )
            kernel, pattern = make(starts)
            self.blocks.append(kernel)
            self.rows += kernel.block.rows
            self._features = ca.vertcat(self._features, kernel.block.features)
            entries = ca.SX.sym("stiffness", pattern.nnz())
            self._stiffness = ca.vertcat(self._stiffness, entries)
            slopes = ca.jacobian(kernel.block.features, z)
            hessian += slopes.T @ (ca.tril2symm(ca.SX(pattern, entries)) @ slopes)
        return hessian

    def _derivatives(self, cost_gradient: ca.SX) -> Routine:
        gradient = ca.densify(cost_gradient + ca.jacobian(self._features, self._z).T @ self._pull)
        return Routine.of(
            f"{self.name}_derivatives{self._suffix}",
            self._inputs | {"pull": self._pull, "stiffness": self._stiffness},
            {"jacobian": self.jacobian, "gradient": gradient, "hessian": self.hessian},
        )

    @cached_property
    def curvature(self) -> tuple[Routine, ca.Sparsity]:
        """The Hessian of `costate' step + pull' features`, and its pattern."""
        routine, pattern = self.generated_curvature
        return routine, pattern + self.chain.curvature_pattern if self.chain else pattern

    @cached_property
    def generated_curvature(self) -> tuple[Routine, ca.Sparsity]:
        """The same, with the pattern of the routine alone, which leaves out a chain's part."""
        require_size("second derivatives", self.jacobian, copies=2)
        costate = ca.SX.sym("costate", self._step.numel())
        weighted = ca.dot(costate, self._step) + ca.dot(self._pull, self._features)
        hessian = ca.sparsify(ca.tril(ca.hessian(weighted, self._z)[0]))
        inputs = self._inputs | {"costate": costate, "pull": self._pull}
        routine = Routine.of(f"{self.name}_curvature{self._suffix}", inputs, {"hessian": hessian})
        return routine, hessian.sparsity()

    @property
    def generated_curvature_places(self) -> np.ndarray:
        """Where the routine's entries are among those of `curvature`."""
        return np.searchsorted(self.curvature[1].find(), self.generated_curvature[1].find())

    @cached_property
    def products(self) -> Products:
        """Of the features' Jacobian with respect to `z`."""
        return jacobian_products(f"{self.name}_features", self._features, self._z, self._inputs)

    def product_routines(self) -> list[Routine]:
        return [*self.products, *(routine for b in self._generated for routine in b.products)]

    def layout(self, curvature: bool) -> list[object]:
        """All that a sweep needs to know beside the routines."""
        patterns = [self.jacobian.sparsity(), self.hessian.sparsity()]
        patterns += [self.curvature[1]] if curvature else []
        chain = self.chain.layout if self.chain else []
        return [*(p.get_triplet() for p in patterns), *(b.layout for b in self.blocks), *chain]

    def routines(self, curvature: bool) -> list[Routine]:
        of_blocks = [routine for b in self._generated for routine in (b.rows, b.sums)]
        second = [self.curvature[0]] if curvature else []
        values = [] if self.chain else [self.values]
        return [*values, self.features, *of_blocks, self.derivatives, *second]


class Kernels:
    """Both stages of a graph. State bounds are rows, and with `relaxed_bounds` so are controls'.

    Without it, an inequality with a kink has a row for each smooth piece, all with its `place`.
    If it `unrolls`, a large robot's dynamics are generated code like any others.
    """

    def __init__(self, graph: Graph, relaxed_bounds: bool = False, unrolls: bool = False) -> None:
        self.graph, self.relaxed_bounds = graph, relaxed_bounds
        self.nx, self.nu = graph.x.numel(), graph.u.numel()
        self.data = Data(graph)
        chain = None if unrolls else graph.chain
        require_size("the dynamics", chain.step if chain else graph.step)
        bounds = graph.state_bound_rows
        limits = tuple(
            row for row in graph.control_bound_rows if relaxed_bounds and not row.equality
        )
        path, end = graph.running.plain_rows, graph.terminal.plain_rows
        if not relaxed_bounds:
            path, end = _smooth_rows(graph, path), _smooth_rows(graph, end)
        running = replace(graph.running, rows=path + bounds + limits)
        terminal = replace(graph.terminal, rows=end + bounds)
        z = ca.vertcat(graph.x, graph.u)
        step = chain or graph.step
        self.running = StageKernels("running", running, z, step, graph, self.data)
        self.terminal = StageKernels("terminal", terminal, graph.x, ca.SX(0, 1), graph, self.data)
        self.rows = self.running.rows + self.terminal.rows

    def residual_count(self, horizon: int) -> int:
        """Residuals are stored flat: the running rows step by step, then the terminal ones."""
        return horizon * len(self.running.rows) + len(self.terminal.rows)

    @cached_property
    def signature(self) -> tuple[object, ...]:
        """What the engine's code depends on beside the routines."""
        bounds = set(map(id, self.graph.state_bound_rows))
        return tuple(id(row) in bounds for row in self.rows), self.relaxed_bounds, self.operations

    @cached_property
    def operations(self) -> int:
        """Roughly the arithmetic of one step of one iteration."""
        stage = self.running
        loops = sum(len(kernel.sums.tape.nodes) * kernel.block.count for kernel in stage.blocks)
        riccati = stage.size * (2 * stage.jacobian.nnz() + self.nx * self.nu)
        chain = stage.chain.operations if stage.chain else 0
        return len(stage.derivatives.tape.nodes) + chain + 3 * loops + riccati


def _lifted(stage: Stage, step: ca.SX, z: ca.SX, data: Data) -> _Lifted:
    parts = [stage.cost, step, column([row.residual for row in stage.plain_rows])]
    parts += [searched.inputs for searched in stage.searched]
    cost, step, residuals, *inputs = data.lift_each(parts, z)
    searched = [each._replace(inputs=own) for each, own in zip(stage.searched, inputs, strict=True)]
    return _Lifted(cost=cost, step=step, residuals=residuals, searched=searched)


def _smooth_rows(graph: Graph, rows: tuple[Row, ...]) -> tuple[Row, ...]:
    z, parameters = ca.vertcat(graph.x, graph.u), ca.vertcat(graph.fixed, graph.staged)
    pieces = smooth_pieces([row.residual for row in rows], z, parameters)
    return tuple(
        row._replace(residual=piece)
        for row, own in zip(rows, pieces, strict=True)
        for piece in ([row.residual] if row.equality else own)
    )


def _jacobian(graph: Graph, step: ca.SX, z: ca.SX) -> ca.SX:
    """`step` is the graph's with its numbers lifted. Tags lead to systems that hold their own."""
    # Each sweep of differentiation costs about as much as the step; most of them are sparse.
    require_size("the dynamics' Jacobian", graph.step, copies=max(1, graph.step.numel() // 8))
    if graph.tagged_step is graph.step:
        return implicit.smallest_jacobian(step, z)
    return implicit.jacobian(graph.tagged_step, z)


def _generated_kernels(
    name: str, block: Block, data: Data, starts: _Starts
) -> tuple[BlockKernels, ca.Sparsity]:
    """With the pattern of the block's Hessian."""
    rows, sums, pattern = _block_routines(name, block)
    per_step, data_start = data.store(block)
    kernel = BlockKernels(
        block=block,
        rows=rows,
        sums=sums,
        per_step=per_step,
        data_start=data_start,
        row_start=starts.row,
        feature_start=starts.feature,
        hessian_start=starts.hessian,
    )
    return kernel, pattern


def _searched_kernels(
    name: str, searched: SearchedRows, graph: Graph, starts: _Starts
) -> tuple[BlockKernels, ca.Sparsity]:
    pairs = graph.derived(name, lambda: PairRoutines(name, searched.form))
    block = Block(
        rows=searched.rows,
        y=ca.SX.sym("y", pairs.features),
        c=searched.scene,
        form=ca.SX.zeros(pairs.width),
        features=ca.vertcat(searched.inputs, ca.SX.zeros(2 * pairs.width)),
        data=searched.scene,
    )
    (scene_start,) = ca.jacobian_sparsity(searched.scene[0], graph.fixed).get_col()
    kernel = SearchedKernels(
        block=block,
        rows=pairs.rows,
        sums=pairs.sums,
        per_step=False,
        data_start=scene_start,
        row_start=starts.row,
        feature_start=starts.feature,
        hessian_start=starts.hessian,
        pairs=pairs,
    )
    return kernel, pairs.pattern


def _block_routines(name: str, block: Block) -> tuple[Routine, Routine, ca.Sparsity]:
    slope, stiffness = ca.SX.sym("slope", block.width), ca.SX.sym("stiffness", block.width)
    bending = ca.SX.sym("bending", block.width)
    jacobian = ca.jacobian(block.form, block.y)
    hessian = jacobian.T @ (ca.diag(stiffness) @ jacobian)
    if block.y.numel():
        hessian += ca.hessian(ca.dot(bending, block.form), block.y)[0]
    hessian = ca.sparsify(ca.tril(hessian))
    inputs = {"y": block.y, "data": block.c}
    rows = Routine.of(f"{name}_rows", inputs, {"rows": block.form})
    sums = Routine.of(
        f"{name}_sums",
        inputs | {"slope": slope, "stiffness": stiffness, "bending": bending},
        {"gradient": ca.densify(jacobian.T @ slope), "hessian": hessian},
    )
    return rows, sums, hessian.sparsity()
