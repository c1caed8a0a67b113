"""Between Simd and 8-bit pictures, and rows of twice the width."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nerfdrive_plugin.scene.backends.cpu.simd import FLOATS, INTS, LANES, WIDTH, address_of

_BYTE = ir.IntType(8)
_I32 = ir.IntType(32)


def _order(lanes: list[int]) -> Any:
    return ir.VectorType(_I32, len(lanes))(lanes)


@intrinsic
def gather_bytes(typing: Any, address: Any, stride: Any, rows: Any, columns: Any) -> Any:
    """Four Simd: the four bytes from each lane's place on, in a picture of two bytes a pixel and `stride` pixels a row.

    `rows` and `columns` are rounded down, and must lie inside.
    """
    result = types.UniTuple(LANES, 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.inttoptr(values[0], ir.IntType(16).as_pointer())
        step = builder.insert_element(INTS(None), builder.trunc(values[1], _I32), _I32(0))
        step = builder.shuffle_vector(step, step, INTS(None))
        places = builder.add(builder.mul(builder.fptosi(values[2], INTS), step), builder.fptosi(values[3], INTS))
        # Plain loads, since AMD's processors gather no faster. They pass through memory, to leave the shuffle units be.
        listed = cgutils.alloca_once(builder, _I32, size=WIDTH)
        builder.store(places, builder.bitcast(listed, INTS.as_pointer()), align=4)
        words = INTS(None)
        for lane in map(_I32, range(WIDTH)):
            place = builder.load_atomic(builder.gep(listed, [lane]), "monotonic", 4)
            word = builder.bitcast(builder.gep(first, [builder.zext(place, ir.IntType(64))]), _I32.as_pointer())
            words = builder.insert_element(words, builder.load(word, align=1), lane)
        parts = [builder.and_(builder.lshr(words, INTS(8 * byte)), INTS(255)) for byte in range(4)]
        return context.make_tuple(builder, result, [builder.sitofp(part, FLOATS) for part in parts])

    return result(types.int64, types.int64, rows, columns), generate


@intrinsic
def interleaved(typing: Any, even: Any, odd: Any) -> Any:
    """Two Simd that follow each other in a row, of which `even` and `odd` are every second value."""
    result = types.UniTuple(LANES, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        orders = ([first + i // 2 + WIDTH * (i % 2) for i in range(WIDTH)] for first in (0, WIDTH // 2))
        return context.make_tuple(builder, result, [builder.shuffle_vector(*values, INTS(order)) for order in orders])

    return result(even, odd), generate


@intrinsic
def store_rgb(typing: Any, array: Any, index: Any, count: Any, colours: Any) -> Any:
    """Writes the first `count` pixels of three Simd into a uint8 array. Values are rounded down into 0 to 255."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        words = INTS(None)
        for channel, value in enumerate(cgutils.unpack_tuple(builder, values[3])):
            value = builder.select(builder.fcmp_ordered(">", value, FLOATS(0.0)), value, FLOATS(0.0))
            value = builder.select(builder.fcmp_ordered("<", value, FLOATS(255.0)), value, FLOATS(255.0))
            words = builder.or_(words, builder.shl(builder.fptosi(value, INTS), INTS(8 * channel)))
        padded = builder.bitcast(words, ir.VectorType(_BYTE, 4 * WIDTH))
        packed = builder.shuffle_vector(padded, padded, _order([i for i in range(4 * WIDTH) if i % 4 < 3]))
        target = address_of(context, builder, signature, values, packed.type)
        pixels = context.cast(builder, values[2], signature.args[2], types.intp)
        with builder.if_else(builder.icmp_signed(">=", pixels, pixels.type(WIDTH)), likely=True) as (whole, part):
            with whole:
                builder.store(packed, target, align=1)
            with part, builder.if_then(builder.icmp_signed(">", pixels, pixels.type(0))):
                spare = cgutils.alloca_once(builder, packed.type)
                builder.store(packed, spare)
                ends = [builder.bitcast(end, _BYTE.as_pointer()) for end in (target, spare)]
                cgutils.raw_memcpy(builder, *ends, pixels, 3)

    return types.void(array, index, count, colours), generate
