"""Pair counts of packed signs, by XOR and popcount. Every count in the model comes from here."""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from bitrush_model.bits.signs import WORD, Signs
from bitrush_model.compiled import compiled

# Samples that are compared at once: the widest vector that processors have.
_TILE = 512
_WORDS = _TILE // WORD
_SUM = ir.IntType(32)


def _call(builder: Any, name: str, vector: Any, result: Any) -> Any:
    """One of LLVM's own functions of a vector."""
    symbol = f"llvm.{name}.v{vector.type.count}{vector.type.element}"
    kind = ir.FunctionType(result, [vector.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [vector])


def _block_sums(builder: Any, lanes: Any, blocks: int) -> Any:
    """Add neighbouring lanes until there is one for each block."""
    if blocks == 1:
        return _call(builder, "vector.reduce.add", lanes, _SUM)
    while (count := lanes.type.count) > blocks:
        picks = (ir.VectorType(_SUM, count // 2)([*range(odd, count, 2)]) for odd in (0, 1))
        lanes = builder.add(*(builder.shuffle_vector(lanes, lanes, pick) for pick in picks))
    return lanes


@intrinsic
def _sum_group(_typing: Any, rows: Any, terms: Any, span: Any, out: Any, at: Any, cut: Any) -> Any:
    """Sum one term, or a `span` of them, over a tile of `rows`, and store that from `out[at]` on.

    The tuple `cut` has an entry for each block of the tile, so its type fixes the vectors' shape.
    They are written out, since the compiler does not find them in so short a loop.
    """
    bits = min(_TILE // len(cut), WORD)
    signs, sums = (ir.VectorType(lane, _TILE // bits) for lane in (ir.IntType(bits), _SUM))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def place(argument: int, index: Any, kind: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, args[argument])
            return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [index])

        def counted(term: Any) -> tuple[Any, Any]:
            row = builder.load(place(1, term, ir.ArrayType(term.type, 3)))
            *pair, sign = cgutils.unpack_tuple(builder, row)
            differing = builder.xor(*(builder.load(place(0, n, signs), align=8) for n in pair))
            ones = _call(builder, "ctpop", differing, signs)
            return (builder.trunc if bits > 32 else builder.zext)(ones, sums), sign

        if isinstance(span, types.Integer):
            lanes, _ = counted(args[2])
        else:
            total = cgutils.alloca_once_value(builder, sums(None))
            first, last = cgutils.unpack_tuple(builder, args[2])
            with cgutils.for_range(builder, last, first) as loop:
                ones, sign = counted(loop.index)
                ones = builder.select(
                    cgutils.is_neg_int(builder, sign), builder.sub(sums(None), ones), ones
                )
                builder.store(builder.add(builder.load(total), ones), total)
            lanes = builder.load(total)
        result = _block_sums(builder, lanes, len(cut))
        builder.store(result, builder.bitcast(place(3, args[4], _SUM), result.type.as_pointer()), 4)

    return types.void(rows, terms, span, out, at, cut), emit


@compiled()
def _count(
    words: NDArray, terms: NDArray, starts: NDArray | None, out: NDArray, cut: tuple
) -> None:
    rows, groups = np.zeros((len(words) + 1, _WORDS), np.uint64), out.shape[1]
    for tile in range(len(out)):
        for i in range(len(words)):
            for k in range(min(_WORDS, words.shape[1] - tile * _WORDS)):
                rows[i, k] = words[i, np.uint64(tile * _WORDS + k)]
        for group in range(groups):
            at = (tile * groups + group) * len(cut)
            if starts is None:
                _sum_group(rows, terms, group, out, at, cut)
            else:
                _sum_group(rows, terms, (starts[group], starts[group + 1]), out, at, cut)


def disagreements(
    signs: Signs, block: int, terms: NDArray[np.int64], starts: NDArray[np.int64] | None = None
) -> NDArray[np.int32]:
    """Signed sums of the pairs' disagreements in each whole block, as blocks × groups.

    A row of `terms` is (comparator, comparator, ±1). The comparator after the last one is always
    negative, so a pair with it counts the other's positives. Group g sums rows `starts[g]` up to
    `starts[g + 1]`, and without `starts` each is counted alone. A block is a power of two, from 8.
    """
    blocks, groups = signs.length // block, len(terms) if starts is None else len(starts) - 1
    in_tile, tiles = max(_TILE // block, 1), max(block // _TILE, 1)
    out = np.empty((-(-blocks * block // _TILE), groups, in_tile), np.int32)
    words, terms = np.ascontiguousarray(signs.words), np.ascontiguousarray(terms, np.int64)
    _count(words, terms, starts, out, (0,) * in_tile)
    if tiles > 1:
        return out.reshape(blocks, tiles, groups).sum(axis=1, dtype=np.int32)
    return out.swapaxes(1, 2).reshape(len(out) * in_tile, groups)[:blocks]


@cache
def pair_terms(comparators: int) -> NDArray[np.int64]:
    """`terms` for every pair in `triu_indices` order, and then for each comparator's positives."""
    pairs = [*combinations(range(comparators), 2), *((n, comparators) for n in range(comparators))]
    return np.array([(*pair, 1) for pair in pairs])


def agreements(signs: Signs) -> NDArray[np.int64]:
    """How often each two comparators agree over the whole stretch, as a symmetric matrix."""
    size = signs.comparators
    # The padding is 0 in every comparator, so it adds no disagreement.
    padded = Signs(
        np.pad(signs.words, ((0, 0), (0, -signs.words.shape[1] % _WORDS))),
        signs.length + -signs.length % _TILE,
    )
    matrix = np.zeros((size, size), np.int64)
    matrix[np.triu_indices(size, 1)] = disagreements(padded, _TILE, pair_terms(size)[:-size]).sum(
        axis=0
    )
    return signs.length - matrix - matrix.T
