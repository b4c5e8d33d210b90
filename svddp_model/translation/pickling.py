"""Pickling objects that hold CasADi expressions, so that shared symbols stay shared."""

import io
import pickle
from collections.abc import Collection
from typing import Any, NamedTuple

import casadi as ca

# A list of a `Frozen` and an index in it: "other", or else the class of an expression.
_Place = tuple[str | type, int]


class Key(int):
    """A symbol's hash as the key of a dict. In an unpickled copy it is the new symbol's hash."""

    symbol: ca.SX | ca.MX

    def __new__(cls, symbol: ca.SX | ca.MX) -> "Key":
        key = super().__new__(cls, hash(symbol))
        key.symbol = symbol
        return key

    def __reduce__(self) -> tuple[object, ...]:
        return Key, (self.symbol,)


class Frozen(NamedTuple):
    """An object's pickle, which refers by position to `expressions` and to `others`."""

    pickled: bytes
    # Their serialisation, or the expressions themselves inside `casadi.global_pickle_context`.
    expressions: str | list[ca.SX | ca.MX]
    size: int
    others: list[object]


def freeze(value: object, others: Collection[object] = ()) -> Frozen:
    """`value` in a form that any pickler takes. `others` are left for that pickler to handle."""
    expressions: list[ca.SX | ca.MX] = []
    places: dict[int, _Place] = {id(other): ("other", i) for i, other in enumerate(others)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: object) -> _Place | None:
            if isinstance(item, ca.SX | ca.MX) and id(item) not in places:
                places[id(item)] = (type(item), len(expressions))
                expressions.append(item)
            return places.get(id(item))

    file = io.BytesIO()
    Pickler(file).dump(value)
    return Frozen(
        pickled=file.getvalue(),
        expressions=_serialised(expressions),
        size=len(expressions),
        others=list(others),
    )


def thaw(frozen: Frozen) -> Any:
    """The value behind `frozen`, with new symbols."""
    expressions = frozen.expressions
    if isinstance(expressions, str):
        stream = ca.StringDeserializer(expressions)
        expressions = [stream.unpack() for _ in range(frozen.size)]

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: _Place) -> object:
            kind, index = place
            return frozen.others[index] if isinstance(kind, str) else kind(expressions[index])

    return Unpickler(io.BytesIO(frozen.pickled)).load()


def _serialised(expressions: list[ca.SX | ca.MX]) -> str | list[ca.SX | ca.MX]:
    # In CasADi's own context, the symbols stay one with those that the user pickles alongside.
    if ca.casadi._current_pickle_context():
        return [ca.SX(e) if isinstance(e, ca.SX) else e for e in expressions]
    stream = ca.StringSerializer()
    for expression in expressions:
        stream.pack(expression)
    text: str = stream.encode()
    return text
