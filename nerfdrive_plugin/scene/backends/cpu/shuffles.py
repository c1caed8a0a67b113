"""Moving values between lanes: transposes, sums, and the 4x4 blocks of a picture.

Every shuffle here either stays within groups of four lanes or moves whole groups. Those are single instructions on
narrower registers too.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nerfdrive_plugin.scene.backends.cpu.simd import FLOATS, FUSE, INTS, LANES, WIDTH, address_of

_SIXTEEN = types.UniTuple(LANES, WIDTH)
_FOUR = ir.VectorType(ir.FloatType(), 4)


def _within_fours(builder: Any, a: Any, b: Any, *patterns: tuple[int, ...]) -> list[Any]:
    """A vector for each pattern, which picks from every group of four: 0 to 3 from `a`, and 4 to 7 from `b`."""
    orders = (
        [(i & ~3) + (pattern[i & 3] & 3) + WIDTH * (pattern[i & 3] >> 2) for i in range(WIDTH)] for pattern in patterns
    )
    return [builder.shuffle_vector(a, b, INTS(order)) for order in orders]


def _butterfly(builder: Any, a: Any, b: Any, bit: int) -> list[Any]:
    """Swaps which of two vectors a value is in with one bit of its lane."""
    orders = ([(i & ~bit | side) + WIDTH * bool(i & bit) for i in range(WIDTH)] for side in (0, bit))
    return [builder.shuffle_vector(a, b, INTS(order)) for order in orders]


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    result = []
    for first in range(0, WIDTH, 4):
        upper = _within_fours(builder, vectors[first], vectors[first + 1], (0, 4, 1, 5), (2, 6, 3, 7))
        lower = _within_fours(builder, vectors[first + 2], vectors[first + 3], (0, 4, 1, 5), (2, 6, 3, 7))
        for pair in zip(upper, lower):
            result += _within_fours(builder, *pair, (0, 1, 4, 5), (2, 3, 6, 7))
    for bit in (4, 8):
        for i in range(WIDTH):
            if not i & bit:
                result[i], result[i | bit] = _butterfly(builder, result[i], result[i | bit], bit)
    return result


def _sixteen(builder: Any, vectors: Any) -> list[Any]:
    return (cgutils.unpack_tuple(builder, vectors) + [FLOATS(None)] * WIDTH)[:WIDTH]


def _integers(context: Any, builder: Any, signature: Any, values: Any, *places: int) -> list[Any]:
    return [context.cast(builder, values[place], signature.args[place], types.intp) for place in places]


def _row_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Of sixteen rows, `stride` apart. Those from `count` on repeat the last."""
    first = address_of(context, builder, signature, values)
    stride, count = _integers(context, builder, signature, values, 2, 3)
    last = builder.sub(count, count.type(1))
    rows = [builder.select(builder.icmp_signed("<", last.type(i), last), last.type(i), last) for i in range(WIDTH)]
    return [builder.bitcast(builder.gep(first, [builder.mul(row, stride)]), FLOATS.as_pointer()) for row in rows]


@intrinsic
def load_columns(typing: Any, array: Any, index: Any, stride: Any, count: Any) -> Any:
    """Sixteen neighbouring columns of `count` rows, as a tuple of Simd."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(address, align=4) for address in _row_addresses(context, builder, signature, values)]
        return context.make_tuple(builder, _SIXTEEN, _transposed(builder, rows))

    return _SIXTEEN(array, index, stride, count), generate


@intrinsic
def gather_columns(typing: Any, array: Any, index: Any, stride: Any, rows: Any, first: Any, count: Any) -> Any:
    """Sixteen neighbouring columns, from `index` on, of the `count` rows that are listed from `rows[first]` on.

    They come as a tuple of Simd, in which those from `count` on repeat the last row.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin = address_of(context, builder, signature, values)
        step, start, length = _integers(context, builder, signature, values, 2, 4, 5)
        listed = builder.gep(context.make_array(signature.args[3])(context, builder, values[3]).data, [start])
        last = builder.sub(length, length.type(1))
        vectors = []
        for lane in map(last.type, range(WIDTH)):
            place = builder.select(builder.icmp_signed("<", lane, last), lane, last)
            row = context.cast(builder, builder.load(builder.gep(listed, [place])), signature.args[3].dtype, types.intp)
            address = builder.gep(origin, [builder.mul(row, step)])
            vectors.append(builder.load(builder.bitcast(address, FLOATS.as_pointer()), align=4))
        return context.make_tuple(builder, _SIXTEEN, _transposed(builder, vectors))

    return _SIXTEEN(array, index, stride, rows, first, count), generate


@intrinsic
def store_columns(typing: Any, array: Any, index: Any, stride: Any, count: Any, columns: Any) -> Any:
    """Writes a tuple of Simd as neighbouring columns of `count` rows. Columns that the tuple lacks become zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _transposed(builder, _sixteen(builder, values[4]))
        for row, address in reversed(list(zip(rows, _row_addresses(context, builder, signature, values)))):
            builder.store(row, address, align=4)

    return types.void(array, index, stride, count, columns), generate


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """A tuple of up to sixteen Simd -> one, whose lane i is the sum over the lanes of the i-th."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        level = _sixteen(builder, values[0])
        level = [builder.fadd(*_butterfly(builder, level[i], level[i + 8], 8), flags=FUSE) for i in range(8)]
        # Neighbours are not added, since that would become hadd, which is slower than two shuffles and a sum.
        for patterns in (((0, 4, 1, 5), (2, 6, 3, 7)), ((0, 1, 6, 7), (2, 3, 4, 5))):
            pairs = zip(level[::2], level[1::2])
            level = [builder.fadd(*_within_fours(builder, *pair, *patterns)) for pair in pairs]
        return builder.fadd(*_butterfly(builder, level[0], level[1], 4))

    return LANES(vectors), generate


def _block_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    first = address_of(context, builder, signature, values)
    (stride,) = _integers(context, builder, signature, values, 2)
    rows = (builder.gep(first, [builder.mul(stride, stride.type(row))]) for row in range(4))
    return [builder.bitcast(row, _FOUR.as_pointer()) for row in rows]


def _lane_range(first: int, count: int) -> Any:
    return ir.VectorType(ir.IntType(32), count)(list(range(first, first + count)))


@intrinsic
def load_block(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """Four values from each of four rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(address, align=4) for address in _block_addresses(context, builder, signature, values)]
        halves = [builder.shuffle_vector(rows[i], rows[i + 1], _lane_range(0, 8)) for i in (0, 2)]
        return builder.shuffle_vector(*halves, _lane_range(0, WIDTH))

    return LANES(array, index, stride), generate


@intrinsic
def store_block(typing: Any, array: Any, index: Any, stride: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row, address in enumerate(_block_addresses(context, builder, signature, values)):
            builder.store(builder.shuffle_vector(values[3], values[3], _lane_range(4 * row, 4)), address, align=4)

    return types.void(array, index, stride, block), generate
