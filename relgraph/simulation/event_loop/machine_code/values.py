"""The kinds of value in the loop, and what Python's operators do to its numbers."""

import ast
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

WHOLE, REAL, ADDRESS = ir.IntType(64), ir.DoubleType(), ir.IntType(8).as_pointer()


class Value(NamedTuple):
    """A whole number, a float, or an address. A truth value is the whole number 0 or 1.

    An address is that of the `Memory` itself, or else within its `array` of that name: of its first item, or
    if it `is_record` of one record.
    """

    code: ir.Value
    array: str = ""
    is_record: bool = False

    @property
    def is_real(self) -> bool:
        """Whether it is a float."""
        return bool(self.code.type == REAL)


def constant(number: float) -> Value:
    """A number of Python as a value."""
    return Value(REAL(number) if isinstance(number, float) else WHOLE(int(number)))


def stored_type(item: np.dtype[Any]) -> ir.Type:
    """That of a number in an array."""
    return REAL if item.kind == "f" else ir.IntType(8 * item.itemsize)


_OF_WHOLES = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.LShift: "shl",
    ast.RShift: "ashr",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    # The loop divides only numbers that are not negative, where this rounds as Python does.
    ast.FloorDiv: "sdiv",
}
_OF_REALS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_IN_THE_C_LIBRARY: dict[object, str] = {
    math.exp: "exp",
    math.expm1: "expm1",
    math.log: "log",
    math.log1p: "log1p",
    math.sqrt: "llvm.sqrt.f64",
}


class Arithmetic:
    """Adds instructions to a `builder`. Unlike Python's, they raise no error, and give inf or NaN instead."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder = builder

    def converted(self, value: Value, kind: ir.Type) -> ir.Value:
        """A value as one of some type. As in Python, a float does not become a whole number by itself."""
        if kind == REAL and value.code.type == WHOLE:
            return self._builder.sitofp(value.code, REAL)
        if value.code.type != kind:
            raise TypeError(f"a {value.code.type} stands where a {kind} is needed")
        return value.code

    def truth(self, value: Value) -> ir.Value:
        """The bit for a branch."""
        if value.is_real:
            return self._builder.fcmp_unordered("!=", value.code, REAL(0))
        return self._builder.icmp_signed("!=", value.code, WHOLE(0))

    def from_bit(self, bit: ir.Value) -> Value:
        """A truth value."""
        return Value(self._builder.zext(bit, WHOLE))

    def _alike(self, left: Value, right: Value) -> tuple[ir.Value, ir.Value]:
        kind = REAL if left.is_real or right.is_real else WHOLE
        return self.converted(left, kind), self.converted(right, kind)

    def compared(self, operator: ast.cmpop, left: Value, right: Value) -> ir.Value:
        """The bit of a comparison."""
        sign, (one, other) = _COMPARISONS[type(operator)], self._alike(left, right)
        if one.type == WHOLE:
            return self._builder.icmp_signed(sign, one, other)
        return (self._builder.fcmp_unordered if sign == "!=" else self._builder.fcmp_ordered)(
            sign, one, other
        )

    def unary(self, operator: ast.unaryop, value: Value) -> Value:
        """`not value` or `-value`."""
        if isinstance(operator, ast.Not):
            return self.from_bit(self._builder.not_(self.truth(value)))
        if not isinstance(operator, ast.USub):
            raise TypeError("the only signs are not and -")
        return Value(self._builder.fneg(value.code) if value.is_real else self._builder.neg(value.code))

    def binary(self, operator: ast.operator, left: Value, right: Value) -> Value:
        """The result of an operator."""
        if isinstance(operator, ast.Pow):
            return self._of_reals("pow", left, right)
        if left.is_real or right.is_real or isinstance(operator, ast.Div):
            instruction = getattr(self._builder, _OF_REALS[type(operator)])
            return Value(instruction(self.converted(left, REAL), self.converted(right, REAL)))
        return Value(getattr(self._builder, _OF_WHOLES[type(operator)])(left.code, right.code))

    def _of_reals(self, name: str, *arguments: Value) -> Value:
        module = self._builder.module
        if name not in module.globals:
            declared = ir.Function(module, ir.FunctionType(REAL, [REAL] * len(arguments)), name)
            declared.attributes.add("readnone")
            declared.attributes.add("nounwind")
        return Value(
            self._builder.call(module.globals[name], [self.converted(each, REAL) for each in arguments])
        )

    def builtin(self, function: Callable[..., object], first: Value, *others: Value) -> Value:
        """A call of one of Python's functions of numbers."""
        builder = self._builder
        if function in _IN_THE_C_LIBRARY:
            return self._of_reals(_IN_THE_C_LIBRARY[function], first)
        if function is min or function is max:
            (second,) = others
            takes_second = self.compared(ast.Lt() if function is min else ast.Gt(), second, first)
            return Value(builder.select(takes_second, *self._alike(second, first)))
        if function is abs:
            return self._of_reals("llvm.fabs.f64", first)
        if function is float:
            return Value(self.converted(first, REAL))
        if function is bool:
            return self.from_bit(self.truth(first))
        rounding = {int: "trunc", math.floor: "floor", math.ceil: "ceil"}[function]
        if not first.is_real:
            return first
        return Value(builder.fptosi(self._of_reals(f"llvm.{rounding}.f64", first).code, WHOLE))
