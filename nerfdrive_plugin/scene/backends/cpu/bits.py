"""Sets of up to eight things as the bits of a byte, written sixteen at a time and searched 64 at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nerfdrive_plugin.scene.backends.cpu.simd import INTS, WIDTH, address_of

WORD = 64
_BYTE = ir.IntType(8)


@intrinsic
def store_spans(typing: Any, array: Any, index: Any, first: Any, end: Any) -> Any:
    """For each lane, a byte with the bits from `first` up to `end`. Both are whole numbers from 0 to 8."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        from_first, from_end = (builder.shl(INTS(-1), builder.fptosi(value, INTS)) for value in values[2:])
        kind = ir.VectorType(_BYTE, WIDTH)
        spans = builder.trunc(builder.and_(from_first, builder.xor(from_end, INTS(-1))), kind)
        builder.store(spans, address_of(context, builder, signature, values, kind), align=1)

    return types.void(array, index, first, end), generate


@intrinsic
def bytes_with_bit(typing: Any, array: Any, index: Any, bit: Any) -> Any:
    """A word whose i-th bit says whether the byte at `index + i` has that bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(_BYTE, WORD)
        loaded = builder.load(address_of(context, builder, signature, values, kind), align=1)
        wanted = builder.shl(_BYTE(1), context.cast(builder, values[2], signature.args[2], types.uint8))
        wanted = builder.insert_element(kind(None), wanted, ir.IntType(32)(0))
        wanted = builder.shuffle_vector(wanted, wanted, ir.VectorType(ir.IntType(32), WORD)(None))
        return builder.bitcast(builder.icmp_unsigned("==", builder.and_(loaded, wanted), wanted), ir.IntType(WORD))

    return types.int64(array, index, bit), generate


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])
