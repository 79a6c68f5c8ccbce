"""The compiled loops behind `Frames`, which every mode runs on every snapshot."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from bitrush_model.signs import WORD

# Snapshots in the frames that the host makes: 0.25 ms at the paper's rate.
FRAME = 512
WORDS = FRAME // WORD


@intrinsic
def _differing(_typing: Any, rows: Any, first: Any, second: Any) -> Any:
    """The bits that differ between two rows of `WORDS` words.

    Written as one vector operation, which the compiler does not find in so short a loop.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(WORD)
        vector = ir.VectorType(word, WORDS)
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        vectors = builder.bitcast(data, vector.as_pointer())
        pair = (builder.load(builder.gep(vectors, [row]), align=8) for row in args[1:])
        value = builder.xor(*pair)
        for name, result in (("ctpop", vector), ("vector.reduce.add", word)):
            kind, symbol = ir.FunctionType(result, [vector]), f"llvm.{name}.v{WORDS}i{WORD}"
            function = cgutils.get_or_insert_function(builder.module, kind, symbol)
            value = builder.call(function, [value])
        return value

    return types.int64(rows, types.int64, types.int64), emit


@njit(cache=True, nogil=True)
def count(words: NDArray, agreements: NDArray, positives: NDArray) -> None:
    """Fill frames × pairs and frames × comparators."""
    comparators = len(words)
    rows = np.zeros((comparators + 1, WORDS), np.uint64)  # the last row stays zero
    for frame in range(len(agreements)):
        for i in range(comparators):
            for k in range(WORDS):
                rows[i, k] = words[i, np.uint64(frame * WORDS + k)]
        pair = 0
        for i in range(comparators):
            positives[frame, i] = _differing(rows, i, comparators)
            for j in range(i + 1, comparators):
                agreements[frame, np.uint64(pair)] = FRAME - _differing(rows, i, j)
                pair += 1


@njit(cache=True, nogil=True)
def coherence(
    lengths: NDArray, agreements: NDArray, positives: NDArray, bias: NDArray, out: NDArray
) -> None:
    """Fill frames × antennas × antennas with what `Frames.coherence` describes."""
    antennas = np.uint64(len(bias) // 2)
    one = np.uint64(1)
    # Pair (i, j) has the number rows[i] + j - 1.
    rows = np.array([i * (2 * len(bias) - i - 3) // 2 for i in range(len(bias))], np.uint64)
    level = (bias[:antennas] + 1j * bias[antennas:]) / 2
    shift = np.empty(antennas, np.complex128)
    for frame, length in enumerate(lengths):
        counts, sums = agreements[frame], out[frame]
        # Σ (y_a - b_a)(y_b - b_b)* = Σ y_a y_b* - b_a·shift_b* - shift_a·b_b*
        for a in range(antennas):
            ones = complex(positives[frame, a], positives[frame, antennas + a])
            shift[a] = 2 * ones - length * (1 + 1j + level[a])
            sums[a, a] = length - 2 * (level[a] * shift[a].conjugate()).real
        for a in range(antennas):
            i, q = rows[a] - one, rows[antennas + a] + antennas - one
            for b in range(np.uint64(a) + one, antennas):
                real = counts[i + b] + counts[q + b] - length
                imaginary = counts[rows[b] + antennas + a - one] - counts[i + antennas + b]
                biased = level[a] * shift[b].conjugate() + shift[a] * level[b].conjugate()
                sums[a, b] = entry = complex(real, imaginary) - biased
                sums[b, a] = entry.conjugate()
