"""Cholesky factorisations of many small matrices at once, one in each lane of a vector."""

import numpy as np
from numpy.typing import NDArray

from bitrush_model.compiled import compiled


@compiled(fastmath={"contract"}, error_model="numpy")
def are_definite(real: NDArray, imaginary: NDArray, count: int) -> bool:
    """Whether the first `count` Hermitian matrices are positive definite. They are overwritten.

    Both parts are rows × columns × matrices, and only their lower triangles count.
    """
    # The loops become vectors only with unsigned indices, and with the column in arrays of its own.
    zero, one = np.uint64(0), np.uint64(1)
    size, lanes = np.uint64(len(real)), np.uint64(real.shape[2])
    x, y = np.empty((size, lanes), np.float32), np.empty((size, lanes), np.float32)
    for k in range(zero, size):
        for n in range(count):
            if not real[k, k, n] > 0:
                return False
        for i in range(k + one, size):
            for n in range(zero, lanes):
                scale = np.float32(1) / np.sqrt(real[k, k, n])
                x[i, n], y[i, n] = real[i, k, n] * scale, imaginary[i, k, n] * scale
            for j in range(k + one, i + one):
                for n in range(zero, lanes):
                    real[i, j, n] -= x[i, n] * x[j, n] + y[i, n] * y[j, n]
                for n in range(zero, lanes):
                    imaginary[i, j, n] -= y[i, n] * x[j, n] - x[i, n] * y[j, n]
    return True
