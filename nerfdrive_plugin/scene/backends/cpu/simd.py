"""Sixteen float32 values that numba computes with at once.

They are LLVM vectors, so they become AVX-512, AVX2 or NEON as the processor allows, and never depend on whether the
compiler sees that a loop could be vectorised. Arithmetic and comparisons mix them freely with numbers. Loads and
stores take C-contiguous float32 arrays and flat indices, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

from nerfdrive_plugin.support.forks import is_forked
from nerfdrive_plugin.support.jit import compiled, compiled_in_parallel

WIDTH = 16
MAX_SCRATCH = 64
Simd = Any
"""For annotations: a value that exists only inside kernels."""

_F32 = ir.FloatType()
_I32 = ir.IntType(32)
FLOATS = ir.VectorType(_F32, WIDTH)
INTS = ir.VectorType(_I32, WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_WORD = ir.IntType(WIDTH)
_BITS_OF_ROOT_HALF = 0x3F3504F3
FUSE = ("contract",)

kernel = compiled(nogil=True)
parallel_kernel = compiled_in_parallel
"""Only loops over `prange` run in parallel, each to its end before the next."""
inner = numba.njit(_nrt=False, forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For functions that only kernels call, and that allocate nothing: they skip numba's reference counting."""
unsigned = np.uint64
"""numba checks a signed index for being negative, in every turn of a loop."""


def array_of(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


def empty(*shape: int) -> np.ndarray:
    """float32. torch aligns memory to cache lines; numpy does not."""
    return torch.empty(shape, dtype=torch.float32).numpy()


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


LANES = _LanesType("Simd")
_mask = _MaskType("LaneMask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind in (LANES, _mask):
        return value
    first = builder.insert_element(FLOATS(None), context.cast(builder, value, kind, types.float32), _I32(0))
    return builder.shuffle_vector(first, first, INTS(None))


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
    kind = ir.FunctionType(FLOATS, [FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [value])


def _exp(builder: Any, x: Any) -> Any:
    """2^n p(f) with x / ln 2 = n + f. Relative error 2e-7; x is clamped to [-60, 60]."""
    x = builder.select(builder.fcmp_ordered("<", x, FLOATS(-60.0)), FLOATS(-60.0), x)
    x = builder.select(builder.fcmp_ordered(">", x, FLOATS(60.0)), FLOATS(60.0), x)
    x = builder.fmul(x, FLOATS(1.4426950408889634))
    rounded = builder.fadd(x, FLOATS(1.5 * 2**23))  # Leaves n in the lowest bits.
    f = builder.fsub(x, builder.fsub(rounded, FLOATS(1.5 * 2**23)))
    p = FLOATS(1.3276472e-3)
    for coefficient in (9.6755413e-3, 5.5507133e-2, 2.4022120e-1, 6.9314697e-1, 1.0000001):
        p = builder.fadd(builder.fmul(p, f, flags=FUSE), FLOATS(coefficient), flags=FUSE)
    exponent = builder.shl(builder.add(builder.bitcast(rounded, INTS), INTS(127)), INTS(23))
    return builder.fmul(p, builder.bitcast(exponent, FLOATS))


def _log(builder: Any, x: Any) -> Any:
    """n ln 2 + 2 artanh((m - 1) / (m + 1)) for a positive x = 2^n m, with m near 1. Absolute error 2e-7."""
    bits = builder.bitcast(x, INTS)
    n = builder.ashr(builder.sub(bits, INTS(_BITS_OF_ROOT_HALF)), INTS(23))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, INTS(23))), FLOATS)
    s = builder.fdiv(builder.fsub(m, FLOATS(1.0)), builder.fadd(m, FLOATS(1.0)))
    series = FLOATS(2 / 7)
    for coefficient in (2 / 5, 2 / 3, 2.0):
        series = builder.fadd(builder.fmul(series, builder.fmul(s, s), flags=FUSE), FLOATS(coefficient), flags=FUSE)
    octaves = builder.fmul(builder.sitofp(n, FLOATS), FLOATS(0.6931471805599453))
    return builder.fadd(builder.fmul(series, s, flags=FUSE), octaves, flags=FUSE)


spread = _elementwise(LANES, lambda b, x: x)
exp = _elementwise(LANES, _exp)
log = _elementwise(LANES, _log)
sqrt = _elementwise(LANES, lambda b, x: _call(b, "sqrt", x))
floor = _elementwise(LANES, lambda b, x: _call(b, "floor", x))
absolute = _elementwise(LANES, lambda b, x: _call(b, "fabs", x))
where = _elementwise(LANES, lambda b, mask, x, y: b.select(mask, x, y))
at_most = _elementwise(LANES, lambda b, x, limit: b.select(b.fcmp_ordered(">", x, limit), limit, x))
at_least = _elementwise(LANES, lambda b, x, limit: b.select(b.fcmp_ordered("<", x, limit), limit, x))
any_of = _elementwise(types.boolean, lambda b, mask: b.icmp_unsigned("!=", b.bitcast(mask, _WORD), _WORD(0)))
bits_of = _elementwise(types.int64, lambda b, mask: b.zext(b.bitcast(mask, _WORD), ir.IntType(64)))


def _define(result: Any, emit: Callable[..., Any], *operators: Any) -> None:
    function = _elementwise(result, emit)
    for name in operators:
        overload(name, jit_options={"forceinline": True})(
            lambda a, b: (lambda a, b: function(a, b)) if {a, b} & {LANES, _mask} else None
        )


_define(LANES, lambda b, x, y: b.fadd(x, y, flags=FUSE), operator.add, operator.iadd)
_define(LANES, lambda b, x, y: b.fsub(x, y, flags=FUSE), operator.sub, operator.isub)
_define(LANES, lambda b, x, y: b.fmul(x, y, flags=FUSE), operator.mul, operator.imul)
_define(LANES, lambda b, x, y: b.fdiv(x, y), operator.truediv)
_define(_mask, lambda b, x, y: b.fcmp_ordered("<", x, y), operator.lt)
_define(_mask, lambda b, x, y: b.fcmp_ordered(">", x, y), operator.gt)
_define(_mask, lambda b, x, y: b.and_(x, y), operator.and_)


def address_of(context: Any, builder: Any, signature: Any, values: Any, kind: Any = _F32) -> Any:
    """Of the element that the first two arguments name."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return LANES(), lambda *_: FLOATS([float(i) for i in range(WIDTH)])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    return LANES(array, index), lambda c, b, s, v: b.load(address_of(c, b, s, v, FLOATS), align=4)


@intrinsic
def one(typing: Any, array: Any, index: Any) -> Any:
    """One value, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _vector(context, builder, builder.load(address_of(context, builder, signature, values)), types.float32)

    return LANES(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _vector(context, builder, values[2], signature.args[2])
        builder.store(vector, address_of(context, builder, signature, values, FLOATS), align=4)

    return types.void(array, index, value), generate


@intrinsic
def load_all(typing: Any, array: Any, index: Any) -> Any:
    """Sixteen Simd that lie one after another, as a tuple."""
    result = types.UniTuple(LANES, WIDTH)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = address_of(context, builder, signature, values, FLOATS)
        vectors = [builder.load(builder.gep(first, [_I32(i)]), align=4) for i in range(WIDTH)]
        return context.make_tuple(builder, result, vectors)

    return result(array, index), generate


@intrinsic
def store_all(typing: Any, array: Any, index: Any, vectors: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = address_of(context, builder, signature, values, FLOATS)
        for i, vector in enumerate(cgutils.unpack_tuple(builder, values[2])):
            builder.store(vector, builder.gep(first, [_I32(i)]), align=4)

    return types.void(array, index, vectors), generate


@intrinsic
def scratch(typing: Any, count: Any) -> Any:
    """An array (count, 16) on the calling function's stack, for up to `MAX_SCRATCH` Simd."""
    kind = types.Array(types.float32, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, FLOATS, size=MAX_SCRATCH)
        array = context.make_array(kind)(context, builder)
        item, width, row = (context.get_constant(types.intp, number) for number in (4, WIDTH, 4 * WIDTH))
        shape = [context.cast(builder, values[0], signature.args[0], types.intp), width]
        populate_array(array, builder.bitcast(room, _F32.as_pointer()), shape, [row, item], item, None)
        return array._getvalue()

    return kind(count), generate


@intrinsic
def _copy(typing: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds = signature.args
        ends = [address_of(context, builder, types.void(*kinds[i : i + 2]), values[i : i + 2]) for i in (0, 2)]
        cgutils.raw_memcpy(builder, *ends, context.cast(builder, values[4], kinds[4], types.intp), 4)

    return types.void(target, to, source, start, count), generate


@inner
def load_first(array: np.ndarray, index: int, count: int) -> Simd:
    """Reads only `count` values. The other lanes are zero."""
    if count == WIDTH:
        return load(array, index)
    spare = scratch(1)
    store(spare, 0, 0.0)
    _copy(spare, 0, array, index, count)
    return load(spare, 0)


@inner
def store_first(array: np.ndarray, index: int, count: int, value: Simd) -> None:
    """Only the first `count` lanes. Not by a masked store, which AMD's processors do very slowly."""
    if count == WIDTH:
        store(array, index, value)
    else:
        spare = scratch(1)
        store(spare, 0, value)
        _copy(array, index, spare, 0, count)


@kernel
def aligned(count: int) -> np.ndarray:
    """Room for so many Simd, none of which straddles two cache lines."""
    memory = np.empty((count + 1) * WIDTH, np.float32)
    start = (64 - np.int64(memory.ctypes.data) % 64) // 4
    return memory[start : start + count * WIDTH]


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Adds one to an array of one int64, and returns what it held. No two threads get the same number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(array, index), generate


use_torch_threads()  # Before any kernel starts the pool on every core.
