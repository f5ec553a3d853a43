"""Vectors of 16 float32 values, for use inside Numba kernels.

LLVM vectorises a loop only if it can prove that its arrays do not overlap, which it cannot for the
many lines of one array that an ADMM iteration reads and writes. With these vectors, a kernel steps
through a row 16 pixels at a time and keeps them in registers. LLVM splits a vector to suit the
processor. Vectors take + − * /, with each other or with numbers.

Each function below is a Numba intrinsic: it is given the types of its arguments, and returns its
signature and a function that emits its instructions. Numba's cache does not notice a change to this
file, so touch the files of the kernels after one.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fractalseg.arrays import Floats

LANES = 16
Vector = Any  # for annotations, since a vector exists only inside a kernel
Weights = Floats | tuple[np.float32, ...]  # one for each channel or group; see `unrolled`

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGER = ir.IntType(32)
_INTEGERS = ir.VectorType(_INTEGER, LANES)
_ALIGNMENT = 4  # bytes; a vector may start at any pixel
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("float32x16")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def unrolled(by_channel: Floats, by_group: Floats) -> tuple[Weights, Weights]:
    """A kernel's weights: as tuples for one or two channels in one group, and otherwise as arrays.

    Numba compiles a kernel anew for each length of tuple, and LLVM then unrolls the loops over the
    channels, which is three times as fast. That is worth the compiling only for the usual cases.
    """
    by_channel, by_group = np.array(by_channel, np.float32), np.array(by_group, np.float32)
    if len(by_channel) <= 2 and len(by_group) == 1:
        return tuple(by_channel), tuple(by_group)
    return by_channel, by_group


@_intrinsic
def load(_: Any, array: Any, index: Any, fill: Any) -> Any:
    """The values from `index` on along the last axis, with `fill` in the lanes beyond its end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, is_whole, mask = _place(context, builder, signature, values)
        loaded = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(is_whole, likely=True) as (whole, partly):
            with whole:
                builder.store(builder.load(pointer, align=_ALIGNMENT), loaded)
            with partly:
                rest = _as_vector(context, builder, fill, values[2])
                arguments = pointer, _INTEGER(_ALIGNMENT), mask, rest
                builder.store(_call(builder, "masked.load.v16f32.p0", _FLOATS, *arguments), loaded)
        return builder.load(loaded)

    return (_VECTOR(array, index, fill), emit) if _is_floats(array) else None


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write a vector from `index` on along the last axis, as far as its end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, is_whole, mask = _place(context, builder, signature, values)
        with builder.if_else(is_whole, likely=True) as (whole, partly):
            with whole:
                builder.store(values[2], pointer, align=_ALIGNMENT)
            with partly:
                arguments = values[2], pointer, _INTEGER(_ALIGNMENT), mask
                _call(builder, "masked.store.v16f32.p0", ir.VoidType(), *arguments)

    return (types.void(array, index, _VECTOR), emit) if _is_floats(array) else None


@_intrinsic
def vector(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _VECTOR(number), _on_vectors(lambda builder, lanes: lanes)


@_intrinsic
def vectors(_: Any, count: Any) -> Any:
    """Room on the stack for `count` vectors, to be indexed like a list. Call it outside loops.

    If `count` is known at compile time, such as the length of a tuple, they stay in registers.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.alloca(_FLOATS, size=values[0])

    return types.CPointer(_VECTOR)(count), emit


def shuffle(order: Iterable[int]) -> Callable[[Vector, Vector], Vector]:
    """Make a function that picks these lanes from two vectors, numbered on from the first."""
    lanes = _INTEGERS(list(order))

    def pick(builder: Any, first: Any, second: Any) -> Any:
        return builder.shuffle_vector(first, second, lanes)

    return _intrinsic(lambda _, first, second: (_VECTOR(first, second), _on_vectors(pick)))


@_intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    return _VECTOR(lanes), _on_vectors(lambda builder, a: _call(builder, "sqrt.v16f32", _FLOATS, a))


@_intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    def larger(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return _VECTOR(first, second), _on_vectors(larger)


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def add(builder: Any, a: Any) -> Any:
        return _call(builder, "vector.reduce.fadd.v16f32", ir.FloatType(), ir.FloatType()(0), a)

    return types.float32(lanes), _on_vectors(add)


def _is_floats(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The address at an index, whether a whole vector fits there, and which of its lanes do."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    index = [
        context.cast(builder, value, own, types.intp)
        for value, own in zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    room = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])
    rooms = _repeated(builder, builder.trunc(room, _INTEGER))
    mask = builder.icmp_signed("<", _INTEGERS(list(range(LANES))), rooms)
    is_whole = builder.icmp_signed(">=", room, room.type(LANES))
    return builder.bitcast(pointer, _FLOATS.as_pointer()), is_whole, mask


def _repeated(builder: Any, value: Any) -> Any:
    lanes = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INTEGER(0))
    return builder.shuffle_vector(lanes, lanes, _INTEGERS(None))


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _VECTOR:
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float32))


def _on_vectors(instruction: Callable[..., Any]) -> Callable[..., Any]:
    """Emit `instruction(builder, *arguments)`, with numbers among the arguments made vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return instruction(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return emit


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own intrinsics."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments
    )


def _define_operators() -> None:
    def typer(_: Any) -> Any:
        return lambda first, second: _VECTOR if _VECTOR in (first, second) else None

    for instruction, operators in (
        (ir.IRBuilder.fadd, (operator.add, operator.iadd)),
        (ir.IRBuilder.fsub, (operator.sub, operator.isub)),
        (ir.IRBuilder.fmul, (operator.mul, operator.imul)),
        (ir.IRBuilder.fdiv, (operator.truediv, operator.itruediv)),
    ):
        for one in operators:
            type_callable(one)(typer)
            for kinds in ((_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR)):
                lower_builtin(one, *kinds)(_on_vectors(instruction))


_define_operators()
# shifted(before, lanes) is the left neighbour of each of `lanes`, which follow those of `before`.
shifted = shuffle(range(LANES - 1, 2 * LANES - 1))
