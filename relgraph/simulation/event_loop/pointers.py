"""How compiled code reaches its arrays: through one pointer to a list of their addresses.

numba would pass some fifty arrays as several hundred words to every call, and count references to each. This
way a call passes one word. Nothing is checked, and nothing is allocated.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, models, register_model

from relgraph.simulation.event_loop.records import FIELDS, ROW_TYPES

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)


class _Arrays(types.Type):  # type: ignore[misc]
    """A pointer to the addresses of `FIELDS`, each of which is an attribute."""


class _TableRow(types.Type):  # type: ignore[misc]
    """A pointer to a record that never changes, so that the compiler may keep its fields in registers."""

    def __init__(self, table: str) -> None:
        self.fields, self.size = dict(ROW_TYPES[table].fields or {}), ROW_TYPES[table].itemsize
        super().__init__(f"relgraph row of {table}")


class _Rows(types.Type):  # type: ignore[misc]
    """A pointer to an array of records."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"relgraph rows of {record}")


register_model(_Arrays)(models.OpaqueModel)
register_model(_TableRow)(models.OpaqueModel)
register_model(_Rows)(models.OpaqueModel)
ARRAYS = _Arrays("relgraph arrays")


def _type_of(name: str) -> Any:
    item = _TableRow(name) if name in ROW_TYPES else numba.from_dtype(FIELDS[name])
    return item if name in ("run", "job") else _Rows(item) if FIELDS[name].names else types.CPointer(item)


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _Arrays

    def generic_resolve(self, arrays: Any, name: str) -> Any:
        return _type_of(name) if name in FIELDS else None


@lower_getattr_generic(_Arrays)  # type: ignore[untyped-decorator]
def _attribute(context: Any, builder: Any, kind: Any, arrays: Any, name: str) -> Any:
    addresses = builder.bitcast(arrays, _BYTE.as_pointer().as_pointer())
    address = builder.load(builder.gep(addresses, [_WORD(list(FIELDS).index(name))]))
    address.set_metadata("invariant.load", builder.module.add_metadata([]))
    return builder.bitcast(address, context.get_value_type(_type_of(name)))


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _TableRow

    def generic_resolve(self, row: Any, name: str) -> Any:
        if name not in row.fields:
            return None
        return types.float64 if row.fields[name][0].kind == "f" else types.int64


@lower_getattr_generic(_TableRow)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Any, row: Any, name: str) -> Any:
    item, offset = kind.fields[name]
    stored = context.get_value_type(numba.from_dtype(item))
    value = builder.load(builder.bitcast(builder.gep(row, [_WORD(offset)]), stored.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value if item.kind == "f" else builder.sext(value, _WORD)


@infer_global(operator.getitem)
class _Indexing(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        rows = arguments[0]
        return rows.record(rows, types.int64) if isinstance(rows, _Rows) else None


@lower_builtin(operator.getitem, _Rows, types.int64)  # type: ignore[untyped-decorator]
def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    record = signature.return_type
    address = builder.gep(arguments[0], [builder.mul(arguments[1], _WORD(record.size))])
    return builder.bitcast(address, context.get_value_type(record))


@intrinsic  # type: ignore[untyped-decorator]
def arrays_at(typing: Any, address: Any) -> Any:
    """The arrays whose addresses are listed at `address`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], _BYTE.as_pointer())

    return ARRAYS(types.int64), code


@intrinsic  # type: ignore[untyped-decorator]
def call(typing: Any, address: Any, argument: Any) -> Any:
    """Call the C function at `address`, from a whole number to a whole number."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.call(
            builder.inttoptr(arguments[0], ir.FunctionType(_WORD, [_WORD]).as_pointer()), arguments[1:]
        )

    return types.int64(types.int64, types.int64), code


@intrinsic  # type: ignore[untyped-decorator]
def bits_of(typing: Any, number: Any) -> Any:
    """A float's bits as a whole number."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _WORD)

    return types.int64(types.float64), code


@intrinsic  # type: ignore[untyped-decorator]
def from_bits(typing: Any, bits: Any) -> Any:
    """The inverse of `bits_of`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), code


@intrinsic  # type: ignore[untyped-decorator]
def copy_words(typing: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    """Copy `count` words from `source[start:]` to `target[to:]`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ends = (builder.gep(arguments[k], [arguments[k + 1]]) for k in (0, 2))
        cgutils.raw_memcpy(builder, *ends, arguments[4], 8)
        return context.get_dummy_value()

    return types.none(target, types.int64, source, types.int64, types.int64), code
