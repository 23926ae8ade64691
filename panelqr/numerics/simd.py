"""A Numba type that holds eight float64 numbers: one for each of eight units, levels or modes.

The per-unit linear algebra has loops too short for the compiler to vectorise. Written with this
type, the same scalar algorithm runs for eight at once. Arrays keep those on their last axis,
padded with zeros to a multiple of ``LANES``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, register_model

# Callers leave out an intrinsic's first argument, which Numba's own annotations do not know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="panelqr_lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def padded(count: int) -> int:
    """The length of an axis that holds ``count`` units."""
    return -(-count // LANES) * LANES


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that begin on a cache line. NumPy's need not, and each vector then straddles two."""
    room = np.zeros(math.prod(shape) + LANES)
    return room[-room.ctypes.data // room.itemsize % LANES :][: len(room) - LANES].reshape(shape)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, args[0])
    index = [
        context.cast(builder, value, index_kind, types.intp)
        for value, index_kind in zip(
            cgutils.unpack_tuple(builder, args[1]), index_kinds, strict=True
        )
    ]
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _vector(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, args), _VECTOR.as_pointer())


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    value, vector = context.cast(builder, value, kind, types.float64), _VECTOR(ir.Undefined)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, _INDICES([0] * LANES))


def _holds_lanes(array: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Eight consecutive entries of a C-contiguous array, starting at a tuple of indices."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector(context, builder, signature, args), align=8)

    return (_lanes(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def fill(typing: Any, array: Any, index: Any) -> Any:
    """One entry of an array in every lane. Negative indices do not wrap, which saves a test."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args))
        return _broadcast(context, builder, value, signature.args[0].dtype)

    return _lanes(array, index), generate


@intrinsic
def negative(typing: Any, value: Any) -> Any:
    """1 in each lane that is below zero, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero, one = _VECTOR([0.0] * LANES), _VECTOR([1.0] * LANES)
        return builder.select(builder.fcmp_ordered("<", args[0], zero), one, zero)

    return _lanes(_lanes), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight consecutive entries."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.void(array, index, _lanes), generate) if _holds_lanes(array) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], signature.args[0])

    return _lanes(value), generate


@intrinsic
def root(typing: Any, value: Any) -> Any:
    """The square root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(sqrt, args)

    return _lanes(_lanes), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for gap in 4, 2, 1:
            partners = _INDICES([lane ^ gap for lane in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_lanes), generate


@intrinsic
def widest_vectors(typing: Any) -> Any:
    """Let the calling function's loops be vectorised, in 512 bits, which LLVM else avoids."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.discard("optsize")
        # llvmlite's own ``add`` knows no attribute that takes a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.void(), generate


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def typer(context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        operands = [_broadcast(context, builder, *pair) for pair in pairs]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for each in operators:
        extending.type_callable(each)(typer)
        for kinds in (
            (_LanesType, _LanesType),
            (_LanesType, types.Number),
            (types.Number, _LanesType),
        ):
            extending.lower_builtin(each, *kinds)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
