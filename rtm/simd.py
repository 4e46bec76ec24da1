"""A vector type for kernels: 8 doubles or 16 floats that behave as one number.

Kernels written with it read as scalar code, yet never depend on the compiler's choice to vectorise. LLVM maps
a vector to one AVX-512 register, two of AVX2 or four of NEON. Arrays hold the vector's lanes on their last
axis: `load(a, (i, j))` is `a[i, j, :]`. Indices are neither checked nor wrapped.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model
from numpy.typing import DTypeLike

from rtm.constants import Array

VECTOR_BYTES = 64
Vector = Any  # in annotations: a value of this type exists only inside a kernel
intrinsic: Callable[[Callable], Any] = _intrinsic


def lanes(dtype: DTypeLike) -> int:
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def _allocate(allocate: Callable, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    raw = allocate((math.prod(shape) + 1) * VECTOR_BYTES, np.uint8)
    offset = -raw.__array_interface__["data"][0] % VECTOR_BYTES
    return np.ndarray((*shape, lanes(dtype)), dtype, raw, offset)


def vector_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """An array of vectors, each within one cache line."""
    return _allocate(np.zeros, shape, dtype)


def vector_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    return _allocate(np.empty, shape, dtype)


def aligned(vectors: Array) -> Array:
    """A copy with each vector in one cache line."""
    copy = vector_empty(vectors.shape[:-1], vectors.dtype)
    copy[...] = vectors
    return copy


def to_blocks(values: np.ndarray, dtype: DTypeLike = np.float64) -> Array:
    """(..., point) as (block, ..., lane). The last point fills the last block."""
    points, width = values.shape[-1], lanes(dtype)
    if points % width:
        values = values.take(np.arange(points + -points % width), axis=-1, mode="clip")
    blocks = values.reshape(*values.shape[:-1], -1, width)
    return np.ascontiguousarray(blocks if blocks.ndim == 2 else np.moveaxis(blocks, -2, 0), dtype)


def to_floats(blocks: Array) -> Array:
    """Blocks of doubles as blocks of floats, which hold twice the lanes."""
    floats, half = (
        vector_zeros((math.ceil(len(blocks) / 2), *blocks.shape[1:-1]), np.float32),
        blocks.shape[-1],
    )
    floats[..., :half], floats[: len(blocks) // 2, ..., half:] = blocks[::2], blocks[1::2]
    return floats


def from_blocks(blocks: Array, points: int) -> Array:
    """The inverse of `to_blocks`."""
    return np.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], -1)[..., :points]


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * VECTOR_BYTES // dtype.bitwidth
        self.llvm = ir.VectorType(ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType(), self.count)
        super().__init__(name=f"Vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


def _broadcast(context: Any, builder: Any, value: Any, source: Any, kind: _VectorType) -> Any:
    if isinstance(source, _VectorType):
        return value
    scalar = context.cast(builder, value, source, kind.dtype)
    first = builder.insert_element(kind.llvm(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _lanewise(emit: Callable, *arguments: Any) -> tuple | None:
    """Signature and code for an operation on vectors of one type, among which scalars may stand."""
    kinds = {argument for argument in arguments if isinstance(argument, _VectorType)}
    if len(kinds) != 1:
        return None
    kind = kinds.pop()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, kind, *(_broadcast(context, builder, *pair, kind) for pair in pairs))

    return kind(*arguments), generate


def _define_operator(instruction: str, *operators: Callable) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> tuple | None:
        # "contract" lets a product and a sum fuse into one instruction, and allows no reordering.
        return _lanewise(lambda ir_, _, x, y: getattr(ir_, instruction)(x, y, flags=["contract"]), a, b)

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba requires the same signature as the lambda's
        if isinstance(a, _VectorType) or isinstance(b, _VectorType):
            return lambda a, b: apply(a, b)
        return None

    options: Any = {"forceinline": True, "no_cpython_wrapper": True}
    for symbol in operators:
        overload(symbol, jit_options=options)(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _call(builder: Any, kind: _VectorType, name: str, *values: Any) -> Any:
    shape = ir.FunctionType(kind.llvm, [kind.llvm] * len(values))
    full_name = f"llvm.{name}.v{kind.count}f{kind.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, full_name), values)


@intrinsic
def sqrt(_: Any, x: Any) -> tuple | None:
    return _lanewise(lambda builder, kind, x: _call(builder, kind, "sqrt", x), x)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> tuple | None:
    """`then` in the lanes where a < b, and `otherwise` in the rest."""

    def emit(builder: Any, kind: _VectorType, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanewise(emit, a, b, then, otherwise)


@intrinsic
def all_less(_: Any, a: Any, b: Any) -> tuple:
    """Whether the vector a is under the scalar b in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.fcmp_ordered("<", values[0], _broadcast(context, builder, values[1], b, a))
        bits = ir.IntType(a.count)
        return builder.icmp_signed("==", builder.bitcast(mask, bits), bits(-1))

    return types.boolean(a, b), generate


@intrinsic
def exp(_: Any, x: Any) -> tuple | None:
    """e**x to 1e-11 (doubles) or 1e-6 (floats), as 2**n times a polynomial; libm's takes one lane at a time.

    The argument saturates at ±700 (doubles) or ±80 (floats).
    """

    def emit(builder: Any, kind: _VectorType, x: Any) -> Any:
        mantissa_bits, degree, limit = (52, 9, 700.0) if kind.dtype.bitwidth == 64 else (23, 6, 80.0)
        integers = ir.VectorType(ir.IntType(kind.dtype.bitwidth), kind.count)

        def constant(value: float) -> Any:
            return kind.llvm([value] * kind.count)

        def multiply_add(a: Any, b: Any, c: float | Any) -> Any:
            return _call(builder, kind, "fmuladd", a, b, constant(c) if isinstance(c, float) else c)

        for comparison, bound in (("<", constant(-limit)), (">", constant(limit))):
            x = builder.select(builder.fcmp_ordered(comparison, x, bound), bound, x)
        rounder = 1.5 * 2.0**mantissa_bits  # adding it leaves the nearest integer in the low bits
        rounded = multiply_add(x, constant(1 / math.log(2)), rounder)
        rest = multiply_add(builder.fsub(rounded, constant(rounder)), constant(-math.log(2)), x)
        series = constant(1 / math.factorial(degree))
        for power in reversed(range(degree)):
            series = multiply_add(series, rest, 1 / math.factorial(power))
        exponent = builder.shl(builder.bitcast(rounded, integers), integers([mantissa_bits] * kind.count))
        return builder.bitcast(builder.add(builder.bitcast(series, integers), exponent), kind.llvm)

    return _lanewise(emit, x)


def _offset(context: Any, builder: Any, signature: Any, values: Any, axes: int) -> tuple[Any, Any]:
    """An array's data, and the flat place of an index on its first `axes` axes."""
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True))
    else:
        pairs = [(values[1], index_type)]
    if len(pairs) != axes or array_type.layout != "C":
        raise TypeError(f"needs a contiguous array and {axes} indices")
    array = context.make_array(array_type)(context, builder, values[0])
    offset = context.get_constant(types.intp, 0)
    for pair, length in zip(pairs, cgutils.unpack_tuple(builder, array.shape), strict=False):
        offset = builder.add(builder.mul(offset, length), context.cast(builder, *pair, types.intp))
    return array.data, offset


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type = signature.args[0]
    data, offset = _offset(context, builder, signature, values, array_type.ndim - 1)
    return builder.gep(builder.bitcast(data, _VectorType(array_type.dtype).llvm.as_pointer()), [offset])


@intrinsic
def item(_: Any, array: Any, index: Any) -> tuple:
    """`array[index]`, without the test for a negative index that Numba makes on each axis."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, offset = _offset(context, builder, signature, values, array.ndim)
        return builder.load(builder.gep(data, [offset]))

    return array.dtype(array, index), generate


@intrinsic
def add_along(_: Any, array: Any, index: Any, value: Any) -> tuple | None:
    """Add a vector to consecutive elements of a plain array of floats, from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, offset = _offset(context, builder, signature, values, array.ndim)
        floats = ir.VectorType(ir.FloatType(), value.count)
        address = builder.bitcast(builder.gep(data, [offset]), floats.as_pointer())
        vector = values[2] if value.dtype == types.float32 else builder.fptrunc(values[2], floats)
        builder.store(
            builder.fadd(builder.load(address, align=1), vector, flags=["contract"]), address, align=1
        )
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if array.dtype == types.float32 else None


@intrinsic
def load(_: Any, array: Any, index: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=1)

    return _VectorType(array.dtype)(array, index), generate


def _writer(array: Any, index: Any, value: Any, accumulate: bool) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        vector = _broadcast(context, builder, values[2], value, _VectorType(array.dtype))
        if accumulate:
            vector = builder.fadd(builder.load(address, align=1), vector, flags=["contract"])
        builder.store(vector, address, align=1)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> tuple:
    return _writer(array, index, value, accumulate=False)


@intrinsic
def add_to(_: Any, array: Any, index: Any, value: Any) -> tuple:
    return _writer(array, index, value, accumulate=True)


@intrinsic
def filled(_: Any, array: Any, value: Any) -> tuple:
    """A vector of the array's precision, with the value in every lane."""
    kind = _VectorType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[1], value, kind)

    return kind(array, value), generate
