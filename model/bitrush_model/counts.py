"""Pair counts of packed signs, by XOR and popcount."""

from typing import Any

import numpy as np
from numba import njit
from numba.extending import intrinsic
from numpy.typing import NDArray

from bitrush_model.signs import WORD, Signs

# Words of each comparator that are worked on together, so that all of them stay in the cache.
_TILE = 256


@intrinsic
def _popcount(_typing: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@njit(cache=True, nogil=True)
def _count(
    words: NDArray, terms: NDArray, starts: NDArray, words_per_block: int, out: NDArray
) -> None:
    tally = np.empty(_TILE, np.int32)
    total = out.shape[1] * words_per_block
    for begin in range(0, total, _TILE):
        size = min(_TILE, total - begin)
        for group in range(len(starts) - 1):
            tally[:] = 0
            for term in range(starts[group], starts[group + 1]):
                first = words[terms[term, 0], begin : begin + size]
                second = words[terms[term, 1], begin : begin + size]
                if terms[term, 2] > 0:
                    for k in range(size):
                        tally[k] += np.int32(_popcount(words.dtype.type(first[k] ^ second[k])))
                else:
                    for k in range(size):
                        tally[k] -= np.int32(_popcount(words.dtype.type(first[k] ^ second[k])))
            _add_to_blocks(tally[:size], begin, words_per_block, out[group])


@njit(cache=True, nogil=True)
def _add_to_blocks(tally: NDArray, begin: int, words_per_block: int, row: NDArray) -> None:
    block, used = divmod(begin, words_per_block)
    if words_per_block == 1:
        blocks = row[block:]
        for k in range(len(tally)):
            blocks[k] = tally[k]
        return
    done = 0
    while done < len(tally):
        stop = min(done + words_per_block - used, len(tally))
        partial = 0
        for k in range(np.uint64(done), np.uint64(stop)):
            partial += tally[k]
        row[block] += partial
        done, block, used = stop, block + 1, 0


def disagreements(signs: Signs, block: int, terms: NDArray, starts: NDArray) -> NDArray[np.int32]:
    """Signed sums of the pairs' disagreements in each whole block, as groups × blocks.

    A row of `terms` is (comparator, comparator, ±1), and group g sums rows `starts[g]` up to
    `starts[g + 1]`. A block is a multiple of 8 samples.
    """
    if block < 8 or block % 8:
        raise ValueError(f"A block must be a multiple of 8 samples, not {block}")
    width = min(block & -block, WORD)
    words = np.ascontiguousarray(signs.words).view(f"u{width // 8}")
    out = np.zeros((len(starts) - 1, signs.length // block), np.int32)
    _count(words, terms, starts, block // width, out)
    return out


def pair_counts(signs: Signs, block: int) -> NDArray[np.int32]:
    """How often each pair agrees in each whole block, as blocks × pairs in `triu_indices` order."""
    first, second = np.triu_indices(signs.comparators, 1)
    terms = np.column_stack([first, second, np.ones_like(first)])
    return (block - disagreements(signs, block, terms, np.arange(len(terms) + 1))).T


def agreements(signs: Signs) -> NDArray[np.int64]:
    """How often each two comparators agree over the whole stretch, as a symmetric matrix."""
    matrix = np.zeros((signs.comparators, signs.comparators), np.int64)
    if signs.length:
        # The padding is 0 in every comparator, so it adds no disagreement.
        padded = Signs(signs.words, signs.words.shape[1] * WORD)
        differing = padded.length - pair_counts(padded, padded.length)[0]
        matrix[np.triu_indices(signs.comparators, 1)] = differing
    return signs.length - matrix - matrix.T
