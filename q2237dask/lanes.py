"""Vectors of 64 bytes for kernels whose loops are too short or irregular to vectorise themselves.

They are LLVM's own vectors, which it splits to fit any processor. A vector takes + - * / with
another or with a number. Nothing here checks an index: the caller leaves room for whole vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from q2237dask.jit import inlined

SINGLES = 16  # lanes in a vector
DOUBLES = 8

# A double of this size holds a whole number in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_WORD = ir.IntType(32)
_POINTER = ir.IntType(8).as_pointer()
intrinsic: Any = extending.intrinsic  # untyped, as callers leave out each one's first argument


class Lanes(types.Type):
    """The numba type of a SIMD vector, which has 16 single or 8 double lanes."""

    def __init__(self, dtype: Any) -> None:
        single = dtype != types.float64
        self.dtype = types.float32 if single else types.float64
        self.count = SINGLES if single else DOUBLES
        self.llvm = ir.VectorType(ir.FloatType() if single else ir.DoubleType(), self.count)
        super().__init__(f"Lanes({self.dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The values from flat index ``at`` on. Those of a uint16 array become singles."""
    lanes = Lanes(array.dtype)

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = builder.load(_address(context, builder, array, values, lanes), align=1)
        return builder.uitofp(vector, lanes.llvm) if array.dtype == types.uint16 else vector

    return lanes(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Write from flat index ``at`` on. In an int32 array, doubles under 2^51 round and wrap."""
    rounds = (array.dtype, lanes.dtype) == (types.int32, types.float64)
    if array.dtype != lanes.dtype and not rounds:
        return None

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        vector = values[2]
        if rounds:
            vector = builder.fadd(vector, ir.Constant(lanes.llvm, [_ROUNDER] * DOUBLES))
            vector = builder.bitcast(vector, ir.VectorType(ir.IntType(64), DOUBLES))
            vector = builder.trunc(vector, ir.VectorType(_WORD, DOUBLES))
        builder.store(vector, _address(context, builder, array, values, lanes), align=1)

    return types.none(array, types.intp, lanes), build


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A vector with one float in every lane."""
    lanes = Lanes(number)
    return lanes(number), lambda c, builder, _, v: _vector(c, builder, v[0], number, lanes)


@intrinsic
def least(_: Any, lanes: Any) -> Any:
    """The smallest of a vector's values."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        vector = values[0]
        half = lanes.count
        while half > 1:
            half //= 2
            order = ir.Constant(
                ir.VectorType(_WORD, lanes.count), [n ^ half for n in range(lanes.count)]
            )
            vector = _choose("<")(builder, vector, builder.shuffle_vector(vector, vector, order))
        return builder.extract_element(vector, _WORD(0))

    return lanes.dtype(lanes), build


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to bring a flat index into cache. Any index is safe."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        first = builder.gep(context.make_array(array)(context, builder, values[0]).data, values[1:])
        signature = ir.FunctionType(ir.VoidType(), [_POINTER, _WORD, _WORD, _WORD])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        builder.call(function, [builder.bitcast(first, _POINTER), *map(_WORD, (0, 3, 1))])

    return types.none(array, types.intp), build


@inlined
def aligned(count: int) -> np.ndarray:
    """Zeroed singles that start on a cache line, so that no vector straddles two."""
    room = np.zeros(count + SINGLES, np.float32)
    start = -np.int64(room.ctypes.data // np.uint64(4)) % SINGLES
    return room[start : start + count]


def _address(context: Any, builder: Any, kind: Any, values: Any, lanes: Lanes) -> Any:
    if kind.layout != "C":
        raise TypeError("vectors need a contiguous array")
    first = builder.gep(context.make_array(kind)(context, builder, values[0]).data, [values[1]])
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes.count)
    return builder.bitcast(first, vector.as_pointer())


def _vector(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(ir.Constant(lanes.llvm, None), number, _WORD(0))
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(_WORD, lanes.count), None)
    )


def _of_one(name: str) -> Any:
    """A function of one vector, from the name of its LLVM intrinsic."""

    def typed(_: Any, lanes: Any) -> Any:
        def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
            function = builder.module.declare_intrinsic(
                f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}",
                fnty=ir.FunctionType(lanes.llvm, [lanes.llvm]),
            )
            return builder.call(function, values)

        return lanes(lanes), build

    return intrinsic(typed)


def _of_two(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two vectors, or of a vector and a number, from its LLVM instruction."""

    def typed(_: Any, first: Any, second: Any) -> Any:
        lanes = first if isinstance(first, Lanes) else second

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return instruction(builder, *(_vector(context, builder, *one, lanes) for one in pairs))

        return lanes(first, second), build

    return intrinsic(typed)


def _choose(comparison: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _overload_operators(instruction: Callable[[Any, Any, Any], Any], *operators: Any) -> None:
    apply = _of_two(instruction)

    def typed(a, b):  # type: ignore[no-untyped-def]  # numba compares it with the lambda's
        return (lambda a, b: apply(a, b)) if Lanes in (type(a), type(b)) else None

    for one in operators:
        overload(one, jit_options={"forceinline": True})(typed)


floor, nearest, root, magnitude = map(_of_one, ("floor", "rint", "sqrt", "fabs"))
lesser, greater = _of_two(_choose("<")), _of_two(_choose(">"))
_overload_operators(
    lambda builder, a, b: builder.fadd(a, b, flags=["contract"]), operator.add, operator.iadd
)
_overload_operators(
    lambda builder, a, b: builder.fsub(a, b, flags=["contract"]), operator.sub, operator.isub
)
_overload_operators(
    lambda builder, a, b: builder.fmul(a, b, flags=["contract"]), operator.mul, operator.imul
)
_overload_operators(lambda builder, a, b: builder.fdiv(a, b), operator.truediv)
