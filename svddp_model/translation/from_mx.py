"""Any CasADi function as a plain SX function, whose only calls are `tables.lookup`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import casadi as ca

from svddp.model.expressions.indexing import truncate
from svddp.model.expressions.tables import is_lookup_derivative, table_values
from svddp.model.support.errors import ModelError
from svddp.model.translation import interpolation, mx_nodes
from svddp.model.translation.replay import calls_in, replay_mx, replay_sx, with_sparsity
from svddp.model.translation.serialised import Fields

MAX_OPERATIONS = 1_000_000

_MAP_KINDS = frozenset({"Map", "OmpMap", "ThreadMap", "MapSum"})


def expand(function: ca.Function) -> ca.Function:
    """An SX function with the values, names and sparsities of `function`, fit for `Tape.record`."""
    if function.has_free():
        raise ModelError(
            f"the function {function.name()!r} uses {', '.join(function.get_free())}, which it "
            "does not take as input: declare each with state, control or parameter"
        )
    expander = _Expander()
    if not _is_plain(function):
        expander.survey(function)
    return expander.expand(function)


class _Survey(NamedTuple):
    operations: int
    # Whether CasADi's own expansion is right, apart from the calls that it leaves.
    is_native: bool


class _Expander:
    """One expansion, in which each function is surveyed and translated once."""

    def __init__(self) -> None:
        # By address. Holding the function keeps its address from being reused.
        self._surveys: dict[int, tuple[ca.Function, _Survey]] = {}
        self._expanded: dict[int, tuple[ca.Function, ca.Function]] = {}

    def survey(self, function: ca.Function) -> _Survey:
        """Refuse `function` if it is too large or not symbolic, without expanding anything."""
        if hash(function) not in self._surveys:
            survey = self._survey(function)
            if survey.operations > MAX_OPERATIONS:
                raise ModelError(
                    f"the function {function.name()!r} would expand to about "
                    f"{survey.operations:,} operations, over the limit of {MAX_OPERATIONS:,}: "
                    "use a shorter map or fold, or a smaller solve or parametric table; "
                    "leave the loop over time to the problem's horizon; "
                    "or write the dynamics in JAX and pass them to step_function"
                )
            self._surveys[hash(function)] = (function, survey)
        return self._surveys[hash(function)][1]

    def _survey(self, function: ca.Function) -> _Survey:
        kind = function.class_name()
        if _is_lookup(function) or is_lookup_derivative(function):
            return _Survey(operations=1, is_native=True)
        if kind in interpolation.TABLE_KINDS:
            return _Survey(
                operations=interpolation.interpolant_operations(function), is_native=False
            )
        if kind in _MAP_KINDS:
            body = self.survey(function.get_function("f"))
            return body._replace(operations=_repeats(function) * max(body.operations, 1))
        if kind == "Switch":
            return _total(map(self.survey, _cases(function)))._replace(is_native=False)
        if kind == "SXFunction":
            total = self._survey_sx(function)
        elif kind == "MXFunction":
            nodes = map(function.instruction_MX, range(function.n_instructions()))
            total = _total(map(self._survey_node, nodes))
        else:
            raise _untranslatable(function)
        if function.nnz_in() and not any(function.is_diff_in()):
            raise ModelError(
                f"the function {function.name()!r} hides its derivatives (stop_diff, is_diff_in), "
                "which cannot be translated: use a parameter for a value that is held fixed"
            )
        return total

    def _survey_sx(self, function: ca.Function) -> _Survey:
        calls = calls_in(function) if function.find_functions(0) else {}
        own = max(function.n_instructions() - function.nnz_in() - function.nnz_out(), 0)
        return _total([_Survey(operations=own, is_native=True), *map(self.survey, calls.values())])

    def _survey_node(self, node: ca.MX) -> _Survey:
        if node.is_call():
            return self.survey(node.which_function())
        is_native = node.op() not in mx_nodes.OWN_OPERATIONS
        return _Survey(operations=mx_nodes.operations(node), is_native=is_native)

    def expand(self, function: ca.Function) -> ca.Function:
        if hash(function) not in self._expanded:
            self._expanded[hash(function)] = (function, self._expand(function))
        return self._expanded[hash(function)][1]

    def _expand(self, function: ca.Function) -> ca.Function:
        inputs = [
            ca.SX.sym(function.name_in(i), function.sparsity_in(i)) for i in range(function.n_in())
        ]
        if _is_plain(function):
            # A function marked never_inline leaves a call of itself here.
            inlined = _like(function, inputs, function.call(inputs))
            if _is_plain(inlined):
                return inlined
        return _like(function, inputs, self._results(function, inputs))

    def _results(self, function: ca.Function, inputs: list[ca.SX]) -> list[ca.SX]:
        kind = function.class_name()
        if _is_lookup(function):
            return function.call(inputs)
        if is_lookup_derivative(function):
            return [ca.SX(*function.size_out(i)) for i in range(function.n_out())]
        if kind == "SXFunction":
            return replay_sx(function, inputs, self.expand)
        if kind in interpolation.TABLE_KINDS:
            return interpolation.interpolant(function, inputs)
        if kind in _MAP_KINDS:
            return self._map(function, inputs)
        if kind == "Switch":
            return self._switch(function, inputs)
        if self.survey(function).is_native:
            expanded = function.expand("expanded", {"never_inline": False})
            # A function marked never_inline expands to a call of itself.
            if hash(function) not in map(hash, expanded.find_functions(0)):
                return self.expand(expanded).call(inputs)
        return replay_mx(function, inputs, self.expand)

    def _map(self, function: ca.Function, inputs: list[ca.SX]) -> list[ca.SX]:
        body = self.expand(function.get_function("f"))
        repeats = _repeats(function)
        shared = [body.size_in(i) == function.size_in(i) for i in range(body.n_in())]
        summed = [body.size_out(i) == function.size_out(i) for i in range(body.n_out())]
        tiled = [ca.repmat(x, 1, repeats) if s else x for x, s in zip(inputs, shared, strict=True)]
        results = body.map(repeats).expand().call(tiled)
        return [ca.repsum(y, 1, repeats) if s else y for y, s in zip(results, summed, strict=True)]

    def _switch(self, function: ca.Function, inputs: list[ca.SX]) -> list[ca.SX]:
        index = truncate(inputs[0])
        arguments = inputs[1:]
        *cases, results = (self.expand(case).call(arguments) for case in _cases(function))
        for k, case in enumerate(cases):
            results = [ca.if_else(index == k, a, b) for a, b in zip(case, results, strict=True)]
        return results


def _total(surveys: Iterable[_Survey]) -> _Survey:
    parts = list(surveys)
    return _Survey(
        operations=sum(part.operations for part in parts),
        is_native=all(part.is_native for part in parts),
    )


def _is_lookup(function: ca.Function) -> bool:
    return function.class_name() == "LinearInterpolant" and table_values(function) is not None


def _is_plain(function: ca.Function) -> bool:
    return function.is_a("SXFunction") and all(map(_is_lookup, function.find_functions(0)))


def _cases(switch: ca.Function) -> list[ca.Function]:
    """The branches of a switch, the default last."""
    return [*switch.info()["f"], switch.info()["f_def"]]


def _repeats(mapped: ca.Function) -> int:
    if mapped.class_name() == "MapSum":
        return Fields(mapped).integer("MapSum::n", last=True)
    return mapped.info()["n"]


def _like(function: ca.Function, inputs: list[ca.SX], results: Sequence[ca.SX]) -> ca.Function:
    outputs = [with_sparsity(ca.SX(y), function.sparsity_out(i)) for i, y in enumerate(results)]
    # The name of a lookup or its derivative would mark the copy as one too.
    is_marked = _is_lookup(function) or is_lookup_derivative(function)
    name = "lookup" if is_marked else function.name()
    names = function.name_in(), function.name_out()
    return ca.Function(name, inputs, outputs, *names, {"allow_duplicate_io_names": True})


def _untranslatable(function: ca.Function) -> ModelError:
    if "xf" in function.name_out():
        kind, advice = "an integrator", "give the rates to ode, or write the steps out"
    elif function.has_option("implicit_input"):
        kind, advice = "a rootfinder", "make the unknown a control with an equality constraint"
    elif "lam_x" in function.name_out():
        kind, advice = "an optimisation solver", "make its variables controls of the problem"
    else:
        names = {"CallbackInternal": "a Callback", "External": "an external function"}
        kind = names.get(function.class_name(), "an opaque function")
        advice = "write it with CasADi or SymPy operations, or in JAX for step_function"
    return ModelError(
        f"the function {function.name()!r} is {kind} ({function.class_name()}), "
        f"which cannot be translated: {advice}"
    )
