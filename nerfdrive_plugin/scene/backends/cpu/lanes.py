"""Sixteen float32 values that numba computes with at once.

They are LLVM vectors, so they become AVX-512, AVX2 or NEON as the processor allows, and never depend on whether the
compiler sees that a loop could be vectorised. Arithmetic and comparisons mix them freely with numbers. Loads and
stores take C-contiguous float32 arrays and flat indices, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from nerfdrive_plugin.support.forks import is_forked
from nerfdrive_plugin.support.jit import compiled, compiled_in_parallel

WIDTH = 16
MAX_SCRATCH = 64
Lanes = Any
"""For annotations: a value that exists only inside kernels."""

_F32 = ir.FloatType()
_I32 = ir.IntType(32)
_FLOATS = ir.VectorType(_F32, WIDTH)
_INTS = ir.VectorType(_I32, WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_BITS_BY_COST = (8, 2, 1, 4)
_FUSE = ("contract",)

kernel = compiled(nogil=True)
parallel_kernel = compiled_in_parallel
"""Only loops over `prange` run in parallel, each to its end before the next."""
inner = numba.njit(_nrt=False, forceinline=True, error_model="numpy")
"""For functions that allocate nothing: they skip numba's reference counting."""


def use_torch_threads() -> int:
    """Runs kernels on as many threads as torch uses, and returns that number."""
    if is_forked():
        return 1
    threads = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)
    if numba.get_num_threads() != threads or torch.get_num_threads() != threads:
        numba.set_num_threads(threads)
        torch.set_num_threads(threads)  # Starting numba's pool resets the OpenMP setting that both share.
    return threads


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


_lanes = _LanesType("Lanes")
_mask = _MaskType("LaneMask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind in (_lanes, _mask):
        return value
    first = builder.insert_element(_FLOATS(None), context.cast(builder, value, kind, types.float32), _I32(0))
    return builder.shuffle_vector(first, first, _INTS(None))


def _elementwise(result: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic of one to three arguments, in which numbers stand for sixteen of themselves."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_vector(context, builder, *pair) for pair in zip(values, signature.args)))

    typers = [
        lambda typing, a: (result(a), generate),
        lambda typing, a, b: (result(a, b), generate),
        lambda typing, a, b, c: (result(a, b, c), generate),
    ]
    return intrinsic(typers[emit.__code__.co_argcount - 2])


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [value])


def _exp(builder: Any, x: Any) -> Any:
    """2^n p(f) with x / ln 2 = n + f. Relative error 2e-7; x is clamped to [-60, 60]."""
    x = builder.select(builder.fcmp_ordered("<", x, _FLOATS(-60.0)), _FLOATS(-60.0), x)
    x = builder.select(builder.fcmp_ordered(">", x, _FLOATS(60.0)), _FLOATS(60.0), x)
    x = builder.fmul(x, _FLOATS(1.4426950408889634))
    rounded = builder.fadd(x, _FLOATS(1.5 * 2**23))  # Leaves n in the lowest bits.
    f = builder.fsub(x, builder.fsub(rounded, _FLOATS(1.5 * 2**23)))
    p = _FLOATS(1.3276472e-3)
    for coefficient in (9.6755413e-3, 5.5507133e-2, 2.4022120e-1, 6.9314697e-1, 1.0000001):
        p = builder.fadd(builder.fmul(p, f, flags=_FUSE), _FLOATS(coefficient), flags=_FUSE)
    exponent = builder.shl(builder.add(builder.bitcast(rounded, _INTS), _INTS(127)), _INTS(23))
    return builder.fmul(p, builder.bitcast(exponent, _FLOATS))


def _scaled_exp2(builder: Any, scale: Any, x: Any) -> Any:
    """scale 2^x for x <= 0 and a scale over 2^-60. Relative error 4e-6, in a far shorter chain than `_exp`'s."""
    x = builder.select(builder.fcmp_ordered(">", x, _FLOATS(-60.0)), x, _FLOATS(-60.0))
    x = builder.select(builder.fcmp_ordered("<", x, _FLOATS(0.0)), x, _FLOATS(0.0))
    whole = _call(builder, "floor", x)
    f = builder.fsub(x, whole)

    def line(at: Any, slope: Any, offset: Any) -> Any:
        return builder.fadd(builder.fmul(at, slope, flags=_FUSE), offset, flags=_FUSE)

    c0, c1, c2, c3, c4 = map(_FLOATS, (1.0000026, 0.69300383, 0.24144276, 5.2011464e-2, 1.3534167e-2))
    p = line(builder.fmul(f, f), line(f, line(f, c4, c3), c2), line(f, c1, c0))
    exponent = builder.shl(builder.fptosi(whole, _INTS), _INTS(23))
    return builder.fmul(p, builder.bitcast(builder.add(builder.bitcast(scale, _INTS), exponent), _FLOATS))


def _log_above(builder: Any, x: Any) -> Any:
    """At least ln x, and at most 0.06 more: a float's bits are nearly its logarithm."""
    bits = builder.sitofp(builder.bitcast(x, _INTS), _FLOATS)
    return builder.fadd(builder.fmul(bits, _FLOATS(0.6931471805599453 / 2**23)), _FLOATS(-87.9699))


spread = _elementwise(_lanes, lambda b, x: x)
exp = _elementwise(_lanes, _exp)
scaled_exp2 = _elementwise(_lanes, _scaled_exp2)
log_above = _elementwise(_lanes, _log_above)
sqrt = _elementwise(_lanes, lambda b, x: _call(b, "sqrt", x))
floor = _elementwise(_lanes, lambda b, x: _call(b, "floor", x))
absolute = _elementwise(_lanes, lambda b, x: _call(b, "fabs", x))
where = _elementwise(_lanes, lambda b, mask, x, y: b.select(mask, x, y))
at_most = _elementwise(_lanes, lambda b, x, limit: b.select(b.fcmp_ordered(">", x, limit), limit, x))
at_least = _elementwise(_lanes, lambda b, x, limit: b.select(b.fcmp_ordered("<", x, limit), limit, x))
bits_of = _elementwise(types.int64, lambda b, mask: b.zext(b.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64)))


def _define(result: Any, emit: Callable[..., Any], *operators: Any) -> None:
    function = _elementwise(result, emit)
    for name in operators:
        overload(name, jit_options={"forceinline": True})(
            lambda a, b: (lambda a, b: function(a, b)) if {a, b} & {_lanes, _mask} else None
        )


_define(_lanes, lambda b, x, y: b.fadd(x, y, flags=_FUSE), operator.add, operator.iadd)
_define(_lanes, lambda b, x, y: b.fsub(x, y, flags=_FUSE), operator.sub, operator.isub)
_define(_lanes, lambda b, x, y: b.fmul(x, y, flags=_FUSE), operator.mul, operator.imul)
_define(_lanes, lambda b, x, y: b.fdiv(x, y), operator.truediv)
_define(_mask, lambda b, x, y: b.fcmp_ordered("<", x, y), operator.lt)
_define(_mask, lambda b, x, y: b.fcmp_ordered(">", x, y), operator.gt)
_define(_mask, lambda b, x, y: b.and_(x, y), operator.and_)


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any = _F32) -> Any:
    """Of the element that the first two arguments name."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _row_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Of sixteen rows, `stride` apart. Those from `count` on repeat the last."""
    first = _address(context, builder, signature, values)
    stride = context.cast(builder, values[2], signature.args[2], types.intp)
    count = context.cast(builder, values[3], signature.args[3], types.intp)
    last = builder.sub(count, count.type(1))
    rows = [builder.select(builder.icmp_signed("<", last.type(i), last), last.type(i), last) for i in range(WIDTH)]
    return [builder.bitcast(builder.gep(first, [builder.mul(row, stride)]), _FLOATS.as_pointer()) for row in rows]


def _sixteen(builder: Any, vectors: Any) -> list[Any]:
    return (cgutils.unpack_tuple(builder, vectors) + [_FLOATS(None)] * WIDTH)[:WIDTH]


def _butterfly(builder: Any, a: Any, b: Any, bit: int) -> tuple[Any, Any]:
    """Swaps which of two vectors a value is in with one bit of its lane. That is cheap on narrower registers too."""
    orders = ([(i & ~bit | side) + WIDTH * bool(i & bit) for i in range(WIDTH)] for side in (0, bit))
    low, high = (builder.shuffle_vector(a, b, _INTS(order)) for order in orders)
    return low, high


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    vectors = list(vectors)
    for bit in _BITS_BY_COST:
        for i in range(WIDTH):
            if not i & bit:
                vectors[i], vectors[i | bit] = _butterfly(builder, vectors[i], vectors[i | bit], bit)
    return vectors


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return _lanes(), lambda *_: _FLOATS([float(i) for i in range(WIDTH)])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    return _lanes(array, index), lambda c, b, s, v: b.load(_address(c, b, s, v, _FLOATS), align=4)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _vector(context, builder, values[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, values, _FLOATS), align=4)

    return types.void(array, index, value), generate


@intrinsic
def load_all(typing: Any, array: Any, index: Any) -> Any:
    """Sixteen Lanes that lie one after another, as a tuple."""
    result = types.UniTuple(_lanes, WIDTH)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, signature, values, _FLOATS)
        vectors = [builder.load(builder.gep(first, [_I32(i)]), align=4) for i in range(WIDTH)]
        return context.make_tuple(builder, result, vectors)

    return result(array, index), generate


@intrinsic
def store_all(typing: Any, array: Any, index: Any, vectors: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, signature, values, _FLOATS)
        for i, vector in enumerate(cgutils.unpack_tuple(builder, values[2])):
            builder.store(vector, builder.gep(first, [_I32(i)]), align=4)

    return types.void(array, index, vectors), generate


@intrinsic
def _on_the_stack(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once(builder, _FLOATS, size=MAX_SCRATCH), _F32.as_pointer())

    return types.CPointer(types.float32)(), generate


@numba.njit(inline="always")
def scratch(count: int) -> Any:
    """An array (count, 16) on the calling function's stack, for up to `MAX_SCRATCH` Lanes."""
    return numba.carray(_on_the_stack(), (count, WIDTH))


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(array, index), generate


@intrinsic
def load_columns(typing: Any, array: Any, index: Any, stride: Any, count: Any) -> Any:
    """Sixteen neighbouring columns of `count` rows, as a tuple of Lanes."""
    result = types.UniTuple(_lanes, WIDTH)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(address, align=4) for address in _row_addresses(context, builder, signature, values)]
        return context.make_tuple(builder, result, _transposed(builder, rows))

    return result(array, index, stride, count), generate


@intrinsic
def store_columns(typing: Any, array: Any, index: Any, stride: Any, count: Any, columns: Any) -> Any:
    """The reverse. Columns that the tuple lacks become zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _transposed(builder, _sixteen(builder, values[4]))
        for row, address in reversed(list(zip(rows, _row_addresses(context, builder, signature, values)))):
            builder.store(row, address, align=4)

    return types.void(array, index, stride, count, columns), generate


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """A tuple of up to sixteen Lanes -> one, whose lane i is the sum over the lanes of the i-th."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        level = dict(enumerate(_sixteen(builder, values[0])))
        for bit in _BITS_BY_COST:
            pairs = {i: _butterfly(builder, level[i], level[i | bit], bit) for i in level if not i & bit}
            level = {i: builder.fadd(*pair) for i, pair in pairs.items()}
        return level[0]

    return _lanes(vectors), generate


use_torch_threads()  # Before any kernel starts the pool on every core.


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])
