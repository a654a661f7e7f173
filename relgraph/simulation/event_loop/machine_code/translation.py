"""Translate the functions of the event loop into LLVM's language.

They may use whole numbers and floats, the arrays and records of `Memory`, `if`, `while`, `for` over a
`range`, `min`, `max` and a few functions of `math`, and one another. Arguments and results are typed by their
annotations, and a variable by its first assignment. Anything else is a `SyntaxError` that points at its line.
"""

import ast
import builtins
import functools
import inspect
import types
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from relgraph.simulation.event_loop import words
from relgraph.simulation.event_loop.machine_code.values import (
    ADDRESS,
    REAL,
    WHOLE,
    Arithmetic,
    Value,
    constant,
    stored_type,
)

_TYPES = {int: WHOLE, bool: WHOLE, float: REAL, None: ir.VoidType()}


class Program:
    """The `module` with a function and all that it calls. Its one argument is a list of addresses.

    Those are of the `arrays`, in their order. The `single` ones are one record each, and the `constant` ones
    do not change. `methods` has the functions that stand for the methods of the `Memory`.
    """

    def __init__(
        self,
        arrays: Mapping[str, np.dtype[Any]],
        single: Collection[str],
        constant: Collection[str],
        methods: Mapping[str, types.FunctionType],
        inlined: Collection[str],
    ) -> None:
        self.arrays, self.single, self.constant, self.methods = arrays, single, constant, methods
        self.module, self._inlined = ir.Module("event_loop"), inlined
        self._functions: dict[tuple[object, ...], ir.Function] = {}

    def add_entry(self, name: str, function: types.FunctionType) -> None:
        """Translate a function of the memory alone, which can then be called from outside by a name."""
        entry = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [ADDRESS]), name)
        builder = ir.IRBuilder(entry.append_basic_block())
        builder.call(self.translated(function, ("",)), entry.args)
        builder.ret_void()

    def translated(self, function: types.FunctionType, arrays: tuple[str, ...]) -> ir.Function:
        """The function for some arguments, of which those that are arrays have these names."""
        if (key := (function, *arrays)) not in self._functions:
            signature = inspect.signature(function)
            takes = [_TYPES.get(parameter.annotation, ADDRESS) for parameter in signature.parameters.values()]
            kind = ir.FunctionType(_TYPES[signature.return_annotation], takes)
            target = self._functions[key] = ir.Function(
                self.module, kind, f"{function.__name__}.{len(self._functions)}"
            )
            target.linkage = "internal"
            target.attributes.add("nounwind")
            # Left to choose, the optimiser takes three times as long, for code that is no quicker.
            target.attributes.add("alwaysinline" if function.__name__ in self._inlined else "noinline")
            _Body(self, function, target, arrays).translate()
        return self._functions[key]

    def alias_tag(self, place: str) -> ir.MDValue:
        """Tells the optimiser that nothing with another tag is at the same address."""
        kind = self.module.add_metadata([place, self.module.add_metadata(["memory"]), WHOLE(0)])
        return self.module.add_metadata([kind, kind, WHOLE(0)])


@functools.cache
def _definitions(module: types.ModuleType) -> dict[str, ast.FunctionDef]:
    statements = ast.parse(inspect.getsource(module)).body
    return {statement.name: statement for statement in statements if isinstance(statement, ast.FunctionDef)}


class _Place(NamedTuple):
    """Where a number is stored: in an `array`, and if that is one of records, in a `field`."""

    address: ir.Value
    array: str
    field: str = ""


class _Body:
    """Translates one function. Each variable is a cell on the stack, which LLVM then keeps in a register."""

    def __init__(
        self, program: Program, function: types.FunctionType, target: ir.Function, arrays: tuple[str, ...]
    ) -> None:
        module = inspect.getmodule(function)
        assert module is not None
        self._program, self._function, self._target = program, function, target
        self._definition = _definitions(module)[function.__name__]
        self._cells = ir.IRBuilder(target.append_basic_block())
        self._builder = ir.IRBuilder(target.append_basic_block())
        self._arithmetic = Arithmetic(self._builder)
        self._variables: dict[str, Value] = {}
        # For each loop around the present statement, where `continue` and `break` go.
        self._loops: list[tuple[ir.Block, ir.Block]] = []
        for parameter, argument, array in zip(self._definition.args.args, target.args, arrays, strict=True):
            self._set_variable(parameter.arg, Value(argument, array))

    def translate(self) -> None:
        self._statements(self._definition.body)
        self._cells.branch(self._target.blocks[1])
        if isinstance(self._target.ftype.return_type, ir.VoidType):
            self._builder.ret_void()
        else:
            self._builder.unreachable()

    # Statements.

    def _statements(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except (TypeError, KeyError, ValueError, AttributeError) as error:
                where = self._function.__code__.co_filename, statement.lineno, 1, ast.unparse(statement)
                raise SyntaxError(f"The event loop cannot be compiled: {error!r}", where) from error

    def _statement(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, ast.Tuple(items)):
                values = [self._value(item) for item in items]
                for target, each in zip(getattr(targets[0], "elts", ()), values, strict=True):
                    self._assign(target, each)
            case ast.Assign(targets, value):
                result = self._value(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AnnAssign(target, _, ast.expr() as value):
                self._assign(target, self._value(value))
            case ast.AugAssign(ast.Name() as target, operator, value):
                self._assign(
                    target, self._arithmetic.binary(operator, self._value(target), self._value(value))
                )
            case ast.AugAssign(target, operator, value):
                place = self._place(target)
                self._store(place, self._arithmetic.binary(operator, self._load(place), self._value(value)))
            case ast.If(test, body, otherwise):
                self._if(test, body, otherwise)
            case ast.While(test, body, []):
                self._loop(lambda: self._truth(test), body)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), body, []):
                self._for(name, [self._value(bound) for bound in bounds], body)
            case ast.Continue() | ast.Break():
                self._go(self._loops[-1][isinstance(statement, ast.Break)], self._block())
            case ast.Return(result_or_none):
                self._return(result_or_none)
            case _:
                raise TypeError("it has no such statement")

    def _block(self) -> ir.Block:
        return self._target.append_basic_block()

    def _go(self, target: ir.Block, then: ir.Block) -> None:
        """Jump to one block, and go on writing in another."""
        self._builder.branch(target)
        self._builder.position_at_end(then)

    def _fork(self, bit: ir.Value, if_set: ir.Block, otherwise: ir.Block) -> None:
        self._builder.cbranch(bit, if_set, otherwise)
        self._builder.position_at_end(if_set)

    def _if(self, test: ast.expr, body: list[ast.stmt], otherwise: list[ast.stmt]) -> None:
        first, second, after = self._block(), self._block(), self._block()
        self._fork(self._truth(test), first, second)
        self._statements(body)
        self._go(after, second)
        self._statements(otherwise)
        self._go(after, after)

    def _loop(
        self, goes_on: Callable[[], ir.Value], body: list[ast.stmt], begin: Callable[[], None] = lambda: None
    ) -> None:
        test, inside, after = self._block(), self._block(), self._block()
        self._go(test, test)
        self._fork(goes_on(), inside, after)
        begin()
        self._loops.append((test, after))
        self._statements(body)
        self._loops.pop()
        self._go(test, after)

    def _for(self, name: str, bounds: list[Value], body: list[ast.stmt]) -> None:
        builder, upcoming = self._builder, self._cells.alloca(WHOLE)
        given = [self._arithmetic.converted(bound, WHOLE) for bound in bounds]
        first, stop, step = [WHOLE(0)] * (len(given) == 1) + given + [WHOLE(1)] * (len(given) < 3)
        builder.store(first, upcoming)

        def goes_on() -> ir.Value:
            rises, count = builder.icmp_signed(">", step, WHOLE(0)), builder.load(upcoming)
            return builder.select(
                rises, builder.icmp_signed("<", count, stop), builder.icmp_signed(">", count, stop)
            )

        def begin() -> None:
            count = builder.load(upcoming)
            self._set_variable(name, Value(count))
            builder.store(builder.add(count, step, flags=["nsw"]), upcoming)

        self._loop(goes_on, body, begin)

    def _return(self, result: ast.expr | None) -> None:
        if result is None:
            self._builder.ret_void()
        else:
            self._builder.ret(self._arithmetic.converted(self._value(result), self._target.ftype.return_type))
        self._builder.position_at_end(self._block())

    # Variables and memory.

    def _set_variable(self, name: str, value: Value) -> None:
        if name not in self._variables:
            self._variables[name] = value._replace(code=self._cells.alloca(value.code.type))
        cell = self._variables[name]
        if cell[1:] != value[1:]:
            raise TypeError(f"{name} has held another kind of value")
        self._builder.store(self._arithmetic.converted(value, cell.code.allocated_type), cell.code)

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self._set_variable(target.id, value)
        else:
            self._store(self._place(target), value)

    def _item(self, array: Value, index: ast.expr) -> ir.Value:
        size = WHOLE(self._program.arrays[array.array].itemsize)
        offset = self._builder.mul(self._arithmetic.converted(self._value(index), WHOLE), size, flags=["nsw"])
        return self._builder.gep(array.code, [offset], inbounds=True)

    def _place(self, target: ast.expr, owner: Value | None = None) -> _Place:
        """That of an item of an array of numbers, or of a field of a record."""
        if not isinstance(target, ast.Subscript | ast.Attribute):
            raise TypeError("it is no place for a number")
        owner = owner or self._value(target.value)
        item, field = self._program.arrays[owner.array], ""
        if isinstance(target, ast.Subscript):
            address = self._item(owner, target.slice)
        else:
            field = target.attr
            item, offset, *_ = dict(item.fields or {})[field]
            address = self._builder.gep(owner.code, [WHOLE(offset)], inbounds=True)
        return _Place(self._builder.bitcast(address, stored_type(item).as_pointer()), owner.array, field)

    def _load(self, place: _Place) -> Value:
        number = self._builder.load(place.address)
        number.set_metadata("tbaa", self._program.alias_tag(f"{place.array}.{place.field}"))
        if place.array in self._program.constant:
            number.set_metadata("invariant.load", self._program.module.add_metadata([]))
        return Value(number if number.type == REAL else self._builder.sext(number, WHOLE))

    def _store(self, place: _Place, value: Value) -> None:
        kind = place.address.type.pointee
        number = self._arithmetic.converted(value, REAL if kind == REAL else WHOLE)
        stored = self._builder.store(
            number if kind == REAL else self._builder.trunc(number, kind), place.address
        )
        stored.set_metadata("tbaa", self._program.alias_tag(f"{place.array}.{place.field}"))

    def _array(self, memory: Value, name: str) -> Value:
        addresses = self._builder.bitcast(memory.code, ADDRESS.as_pointer())
        address = self._builder.load(
            self._builder.gep(addresses, [WHOLE(list(self._program.arrays).index(name))])
        )
        address.set_metadata("invariant.load", self._program.module.add_metadata([]))
        return Value(address, name, name in self._program.single)

    # Expressions.

    def _global(self, expression: ast.expr) -> object:
        """What a name of the module stands for, or an attribute of one; None for anything else."""
        match expression:
            case ast.Name(name) if name not in self._variables:
                return (vars(builtins) | self._function.__globals__)[name]
            case ast.Attribute(owner, name) if isinstance(module := self._global(owner), types.ModuleType):
                return getattr(module, name)
        return None

    def _value(self, expression: ast.expr) -> Value:
        if isinstance(number := self._global(expression), int | float):
            return constant(number)
        match expression:
            case ast.Constant(int() | float() as literal):
                return constant(literal)
            case ast.Name(name):
                return self._variables[name]._replace(code=self._builder.load(self._variables[name].code))
            case ast.Attribute(owner, name):
                whole = self._value(owner)
                return self._load(self._place(expression, whole)) if whole.array else self._array(whole, name)
            case ast.Subscript(owner, index):
                array = self._value(owner)
                if self._program.arrays[array.array].names:
                    return Value(self._item(array, index), array.array, is_record=True)
                return self._load(self._place(expression, array))
            case ast.UnaryOp(sign, operand):
                return self._arithmetic.unary(sign, self._value(operand))
            case ast.BinOp(left, operator, right):
                return self._arithmetic.binary(operator, self._value(left), self._value(right))
            case ast.Compare(left, comparisons, others):
                return self._compared(self._value(left), comparisons, others)
            case ast.BoolOp(connective, operands):
                return self._connected(connective, operands)
            case ast.IfExp(test, one, other):
                return self._chosen(self._truth(test), lambda: self._value(one), lambda: self._value(other))
            case ast.Call(function, arguments, []):
                return self._called(function, [self._value(argument) for argument in arguments])
        raise TypeError(f"it has no such expression as {ast.unparse(expression)}")

    def _truth(self, test: ast.expr) -> ir.Value:
        return self._arithmetic.truth(self._value(test))

    def _chosen(self, bit: ir.Value, if_set: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        """One of two values. Only the one that is chosen is worked out."""
        builder, first, second, after = self._builder, self._block(), self._block(), self._block()
        self._fork(bit, first, second)
        arms = [(if_set(), builder.block)]
        builder.position_at_end(second)
        arms.append((otherwise(), builder.block))
        kind = REAL if any(value.is_real for value, _ in arms) else WHOLE
        builder.position_at_end(after)
        result = builder.phi(kind)
        for value, block in arms:
            builder.position_at_end(block)
            result.add_incoming(self._arithmetic.converted(value, kind), block)
            self._go(after, after)
        return Value(result)

    def _connected(self, connective: ast.boolop, operands: list[ast.expr]) -> Value:
        first = self._value(operands[0])
        if len(operands) == 1:
            return first
        arms = [lambda: self._connected(connective, operands[1:]), lambda: first]
        return self._chosen(
            self._arithmetic.truth(first), *(arms if isinstance(connective, ast.And) else arms[::-1])
        )

    def _compared(self, left: Value, comparisons: list[ast.cmpop], others: list[ast.expr]) -> Value:
        right = self._value(others[0])
        bit = self._arithmetic.compared(comparisons[0], left, right)
        if len(others) == 1:
            return self._arithmetic.from_bit(bit)
        return self._chosen(
            bit, lambda: self._compared(right, comparisons[1:], others[1:]), lambda: constant(0)
        )

    def _called(self, called: ast.expr, arguments: list[Value]) -> Value:
        function: Any = self._global(called)
        if function is None and isinstance(called, ast.Attribute):
            function, arguments = self._program.methods[called.attr], [self._value(called.value), *arguments]
        if not isinstance(function, types.FunctionType):
            return self._arithmetic.builtin(function, *arguments)
        if function.__module__ == words.__name__:
            return self._on_words(function, [argument.code for argument in arguments])
        target = self._program.translated(function, tuple(argument.array for argument in arguments))
        pairs = zip(arguments, target.ftype.args, strict=True)
        return Value(self._builder.call(target, [self._arithmetic.converted(*pair) for pair in pairs]))

    def _on_words(self, function: object, arguments: list[ir.Value]) -> Value:
        builder = self._builder
        if function is words.bits_of or function is words.from_bits:
            return Value(builder.bitcast(arguments[0], WHOLE if function is words.bits_of else REAL))
        if function is words.call:
            server = builder.inttoptr(arguments[0], ir.FunctionType(WHOLE, [WHOLE]).as_pointer())
            return Value(builder.call(server, arguments[1:]))
        target, to, source, start, count = arguments
        ends = [
            builder.gep(array, [builder.mul(first, WHOLE(8))])
            for array, first in ((target, to), (source, start))
        ]
        copy = self._program.module.declare_intrinsic("llvm.memcpy", [ADDRESS, ADDRESS, WHOLE])
        return Value(builder.call(copy, [*ends, builder.mul(count, WHOLE(8)), ir.IntType(1)(0)]))
