"""Exact, sparse derivatives of a graph, as the routines that both back ends run.

With `z = (x, u)`, or `x` alone at the end, a stage has these routines:

- `values`: the cost and the next state.
- `features`: what the constraint blocks read of `z`.
- per block, `rows`: the residuals; and `sums`: the gradient and Hessian, with respect to the
  features, of the residuals under given first and second derivatives of the barrier.
- `derivatives`: the dynamics' Jacobian, and the gradient and Hessian of cost plus barrier.
- `curvature`: what Gauss-Newton leaves out, from the dynamics and the features.
- for the interior point, `products`: those of the features' Jacobian and of each block's.

Hessians hold their lower triangle.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate

import casadi as ca

from svddp.codegen.routines.blocks import Block, group
from svddp.codegen.routines.data import Data
from svddp.codegen.routines.near_pairs import PairRoutines
from svddp.codegen.routines.products import Products, jacobian_products
from svddp.codegen.routines.routine import Routine, require_size
from svddp.model.expressions import implicit
from svddp.model.expressions.kinks import smooth_pieces
from svddp.model.graph import Graph, SearchedRows, Stage
from svddp.model.relations import Row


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
    """A block of one turn whose data are a scene, and whose routines are not generated."""

    pairs: PairRoutines

    @cached_property
    def products(self) -> Products:
        return self.pairs.products


class StageKernels:
    """The routines of the steps 0..T-1, or of the end."""

    def __init__(
        self, name: str, stage: Stage, z: ca.SX, step: ca.SX, graph: Graph, data: Data
    ) -> None:
        self.name, self.size, self._z = name, z.numel(), z
        plain = stage.plain_rows
        parts = [stage.cost, step, ca.vertcat(ca.SX(0, 1), *(row.residual for row in plain))]
        parts += [searched.inputs for searched in stage.searched]
        ends = list(accumulate((part.numel() for part in parts), initial=0))
        lifted = data.lift(ca.densify(ca.vertcat(*parts)), z)
        cost, self._step, residuals, *search_inputs = ca.vertsplit(lifted, ends)
        self._inputs = {"z": z, "fixed": data.fixed, "staged": graph.staged}
        self.blocks: list[BlockKernels] = []
        self.rows: list[Row] = []
        self._features = ca.SX(0, 1)
        stiffness, hessian = ca.SX(0, 1), ca.SX(z.numel(), z.numel())
        parameters = ca.vertcat(data.fixed, graph.staged)
        makers = [
            partial(_generated_kernels, f"{name}_block{i}", block, data)
            for i, block in enumerate(group(plain, residuals, z, parameters))
        ]
        makers += [
            partial(_searched_kernels, f"search{i}", searched._replace(inputs=inputs), graph)
            for i, (searched, inputs) in enumerate(zip(stage.searched, search_inputs, strict=True))
        ]
        for make in makers:
            kernel, pattern = make(len(self.rows), self._features.numel(), stiffness.numel())
            block = kernel.block
            self.blocks.append(kernel)
            self.rows += block.rows
            self._features = ca.vertcat(self._features, block.features)
            entries = ca.SX.sym("stiffness", pattern.nnz())
            stiffness = ca.vertcat(stiffness, entries)
            chain = ca.jacobian(block.features, z)
            hessian += chain.T @ (ca.tril2symm(ca.SX(pattern, entries)) @ chain)

        self._pull = ca.SX.sym("pull", self._features.numel())
        cost_hessian, gradient = ca.hessian(cost, z)
        gradient = ca.densify(gradient + ca.jacobian(self._features, z).T @ self._pull)
        self.hessian = ca.sparsify(ca.tril(cost_hessian + hessian))
        self.jacobian = _jacobian(graph, self._step, z) if step.numel() else ca.SX(0, z.numel())
        self.values = Routine.of(f"{name}_values", self._inputs, {"cost": cost, "next": self._step})
        self.searched = [kernel for kernel in self.blocks if isinstance(kernel, SearchedKernels)]
        self._generated = [kernel for kernel in self.blocks if kernel not in self.searched]
        # The back ends add the searches, and give the whole the plain name.
        features = f"{name}_features_before_search" if self.searched else f"{name}_features"
        self.features = Routine.of(features, self._inputs, {"features": self._features})
        derivatives = Routine.of(
            f"{name}_derivatives",
            self._inputs | {"pull": self._pull, "stiffness": stiffness},
            {"jacobian": self.jacobian, "gradient": gradient, "hessian": self.hessian},
        )
        self.derivatives = data.fold(derivatives)

    @cached_property
    def curvature(self) -> tuple[Routine, ca.Sparsity]:
        """The Hessian of `costate' step + pull' features`, and its pattern."""
        require_size("second derivatives", self.jacobian, copies=2)
        costate = ca.SX.sym("costate", self._step.numel())
        weighted = ca.dot(costate, self._step) + ca.dot(self._pull, self._features)
        hessian = ca.sparsify(ca.tril(ca.hessian(weighted, self._z)[0]))
        inputs = self._inputs | {"costate": costate, "pull": self._pull}
        routine = Routine.of(f"{self.name}_curvature", inputs, {"hessian": hessian})
        return routine, hessian.sparsity()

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
        return [*(p.get_triplet() for p in patterns), *(b.layout for b in self.blocks)]

    def routines(self, curvature: bool) -> list[Routine]:
        of_blocks = [routine for b in self._generated for routine in (b.rows, b.sums)]
        second = [self.curvature[0]] if curvature else []
        return [self.values, self.features, *of_blocks, self.derivatives, *second]


class Kernels:
    """Both stages of a graph. State bounds are rows, and with `relaxed_bounds` so are controls'.

    Without it, an inequality with a kink has a row for each smooth piece, all with its `place`.
    """

    def __init__(self, graph: Graph, relaxed_bounds: bool = False) -> None:
        self.graph, self.relaxed_bounds = graph, relaxed_bounds
        self.nx, self.nu = graph.x.numel(), graph.u.numel()
        self.data = Data(graph)
        require_size("the dynamics", graph.step)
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
        self.running = StageKernels("running", running, z, graph.step, graph, self.data)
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
        return len(stage.derivatives.tape.nodes) + 3 * loops + riccati


def _smooth_rows(graph: Graph, rows: tuple[Row, ...]) -> tuple[Row, ...]:
    z, parameters = ca.vertcat(graph.x, graph.u), ca.vertcat(graph.fixed, graph.staged)
    pieces = smooth_pieces([row.residual for row in rows], z, parameters)
    return tuple(
        row._replace(residual=piece)
        for row, own in zip(rows, pieces, strict=True)
        for piece in ([row.residual] if row.equality else own)
    )


def _jacobian(graph: Graph, step: ca.SX, z: ca.SX) -> ca.SX:
    """`step` is the graph's with its numbers lifted. Marks lead to systems that hold their own."""
    # Each sweep of differentiation costs about as much as the step; most of them are sparse.
    require_size("the dynamics' Jacobian", graph.step, copies=max(1, graph.step.numel() // 8))
    if graph.marked_step is graph.step:
        return implicit.smallest_jacobian(step, z)
    return implicit.jacobian(graph.marked_step, z)


def _generated_kernels(
    name: str, block: Block, data: Data, *starts: int
) -> tuple[BlockKernels, ca.Sparsity]:
    """With the pattern of the block's Hessian."""
    rows, sums, pattern = _block_routines(name, block)
    return BlockKernels(block, rows, sums, *data.store(block), *starts), pattern


def _searched_kernels(
    name: str, searched: SearchedRows, graph: Graph, *starts: int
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
    row_start, feature_start, hessian_start = starts
    kernel = SearchedKernels(
        block=block,
        rows=pairs.rows,
        sums=pairs.sums,
        per_step=False,
        data_start=scene_start,
        row_start=row_start,
        feature_start=feature_start,
        hessian_start=hessian_start,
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
