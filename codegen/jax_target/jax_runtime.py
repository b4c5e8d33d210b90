"""Helpers that emitted JAX code calls. A written module carries a copy of those that it uses."""

from typing import Any

import jax
import jax.numpy as jnp


def _stack(entries: list[Any], *inputs: jax.Array) -> jax.Array:
    """The entries along a new first axis, each with the inputs' batch axes."""
    batch = jnp.broadcast_shapes(*[array.shape[1:] for array in inputs])
    dtype = jnp.result_type(float, *inputs)
    if not entries:
        return jnp.zeros((0, *batch), dtype)
    return jnp.stack([jnp.broadcast_to(jnp.asarray(entry, dtype), batch) for entry in entries])


def _lookup(table: tuple[float, ...], index: jax.Array) -> jax.Array:
    """The entry of a constant table."""
    return jnp.take(jnp.array(table, index.dtype), index.astype(jnp.int32), mode="clip")


def _pinned(value: jax.Array, x: Any) -> jax.Array:
    """`value`, the sine or cosine of `x`, computed once.

    XLA counts those as cheap and repeats them for every reader, but it never repeats a division.
    """
    return value / (0 * x + 1)


def _remainder(x: Any, y: Any) -> jax.Array:
    """x minus the nearest multiple of y, the even one at a tie, with no rounding error."""
    size = jnp.abs(y)
    rest = jnp.fmod(jnp.abs(x), 2 * size)
    once = rest - size
    rest = jnp.where(2 * once >= size, once - size, jnp.where(2 * rest > size, once, rest))
    return jnp.where(x < 0, -rest, rest)


def _argument(name: str, value: Any, shape: tuple[int, ...]) -> jax.Array:
    """`value` as floats, flat and column by column. Axes of length 1 may be there or not."""
    array = jnp.asarray(value)
    if [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
        raise ValueError(
            f"{name!r} has shape {shape}, but a value of shape {array.shape} was given"
        )
    if jnp.iscomplexobj(array):
        raise ValueError(f"{name!r} must be real, but a complex value was given")
    return array.astype(jnp.result_type(float, array)).reshape(shape).ravel(order="F")


def _place(nonzeros: jax.Array, shape: tuple[int, ...], places: Any = None) -> jax.Array:
    """The array that is zero but at `places`, which count column by column; None for all."""
    if places is not None:
        flat = jnp.zeros(shape, nonzeros.dtype).ravel()
        nonzeros = flat.at[jnp.array(places, jnp.int32)].set(nonzeros, unique_indices=True)
    return nonzeros.reshape(shape, order="F")


def _parameters(declared: dict[str, Any], given: dict[str, Any] | None, step: Any) -> jax.Array:
    """All parameters at `step`, flat. `declared` holds each one's shape, kind and default."""
    for name in given or {}:
        if name not in declared:
            raise ValueError(f"there is no parameter {name!r}; known: {list(declared)}")
    flat = [jnp.zeros(0)]
    for name, (shape, per_step, default) in declared.items():
        value = (given or {}).get(name, default)
        if value is None:
            raise ValueError(f"the parameter {name!r} has no value")
        if per_step and jnp.size(jnp.asarray(value)) != jnp.zeros(shape).size:
            value = jnp.take(jnp.asarray(value), jnp.asarray(step, int), axis=0, mode="clip")
        flat.append(_argument(name, value, shape))
    return jnp.concatenate(flat)


def _run_program(
    kinds: list[Any], tables: dict[str, Any], *inputs: jax.Array
) -> tuple[jax.Array, ...]:
    """Evaluate a large graph as one loop over instructions, each of one of the `kinds`."""
    batch = jnp.broadcast_shapes(*[array.shape[1:] for array in inputs])
    dtype = jnp.result_type(float, *inputs)
    uniform = [] if tables["uniform"] is None else [inputs[tables["uniform"]]]
    numbers = jnp.concatenate([jnp.ones(1, dtype), *uniform])
    used = [_rows(a, jnp.array(e, int)) for a, e in zip(inputs, tables["entries"], strict=True)]
    used.append(jnp.array(tables["constants"], dtype))
    aligned = [a.reshape(len(a), *[1] * (len(batch) + 1 - a.ndim), *a.shape[1:]) for a in used]
    entries = jnp.concatenate([jnp.broadcast_to(a, (len(a), *batch)) for a in aligned], dtype=dtype)
    evaluate = _with_batch_last(lambda *given: _interpret(kinds, tables, *given))
    results = evaluate(entries.reshape(len(entries), -1), numbers)
    return tuple(jnp.split(results.reshape(len(results), *batch), tables["splits"]))


def _interpret(
    kinds: list[Any], tables: dict[str, Any], entries: jax.Array, numbers: jax.Array
) -> jax.Array:
    """The outputs, from a memory whose first rows are the `entries`."""
    table = _integers(tables["instructions"]).reshape(-1, 2 + 6 * tables["width"])
    kind_indices, starts = table[:, 0], table[:, 1]
    columns = table[:, 2:].reshape(len(table), 6, -1)
    operand_rows = [columns[:, i] for i in range(4)]
    coefficients = _rows(jnp.concatenate([numbers, -numbers]), columns[:, 4:])

    def branch(kind: Any) -> Any:
        # A branch reads its own line of the table, which saves XLA two calls for each instruction.
        def apply(memory: jax.Array, line: jax.Array) -> jax.Array:
            operands = [_rows(memory, _rows(rows, line)) for rows in operand_rows]
            results = kind(*operands, *_rows(coefficients, line)[:, :, None])
            return jnp.asarray(results, entries.dtype)

        return apply

    def execute(line: jax.Array, memory: jax.Array) -> jax.Array:
        results = jax.lax.switch(_rows(kind_indices, line), list(map(branch, kinds)), memory, line)
        update = jax.lax.dynamic_update_slice_in_dim
        return update(memory, results, _rows(starts, line), 0, allow_negative_indices=False)

    memory = jnp.pad(entries, ((0, tables["rows"] - len(entries)), (0, 0)))
    return _rows(jax.lax.fori_loop(0, len(table), execute, memory), _integers(tables["outputs"]))


def _with_batch_last(evaluate: Any) -> Any:
    """`vmap` would put its axis first, which makes every read a scattered one."""
    gathered = jax.custom_batching.custom_vmap(evaluate)

    @gathered.def_vmap
    def last(size: int, _: Any, entries: jax.Array, numbers: jax.Array) -> Any:
        results = gathered(entries.swapaxes(0, 1).reshape(entries.shape[1], -1), numbers)
        return results.reshape(len(results), size, entries.shape[2]).swapaxes(0, 1), True

    differentiable = jax.custom_jvp(lambda *given: gathered(*given))
    differentiable.defjvp(
        lambda given, tangents: jax.jvp(lambda x: evaluate(x, given[1]), given[:1], tangents[:1])
    )
    return differentiable


def _integers(digits: str) -> jax.Array:
    return jnp.frombuffer(bytes.fromhex(digits), "<i4")


def _rows(array: jax.Array, rows: jax.Array) -> jax.Array:
    if not rows.size:
        return array[:0]
    return array.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
