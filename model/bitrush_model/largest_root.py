"""How far the largest eigenvalue of one sample covariance, whitened by another, can stray."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaln

# A reference of this many samples is as good as a known one, and keeps the logarithms accurate.
_KNOWN = 1e11
_POINTS = 400


def largest_root(
    antennas: int, samples: ArrayLike, reference: float, chance: ArrayLike
) -> NDArray[np.float64]:
    """Values that the largest eigenvalue of B⁻¹A passes with at most that `chance`.

    A and B are means of y yᴴ over `samples` and over `reference` independent complex Gaussian
    vectors with one covariance (Roy's test). Each root λ gives x = nλ / (nλ + N), and these x form
    the Jacobi unitary ensemble, whose density is the weight x^(n-S) (1-x)^(N-S) times the sum of
    its first S orthonormal polynomials, squared. The integral of that density above a value is the
    mean number of roots there. It bounds the chance of any, and is tight when that is small.
    """
    n = np.atleast_1d(np.asarray(samples, np.float64))[:, None]
    reference = min(reference, _KNOWN)
    a, b = n - antennas, reference - antennas
    reach = (2 * np.sqrt(antennas) + 12) * np.sqrt(1 / n + 1 / reference)
    log_root = reach * np.linspace(0, 1, _POINTS)
    odds = n / reference * np.exp(log_root)
    x = odds / (1 + odds)

    # The three-term recurrence, from the canonical moments of the beta distribution.
    previous, current, squares = np.zeros_like(x), np.ones_like(x), np.ones_like(x)
    moment = zeta_even = spread = np.zeros_like(n)
    for k in range(1, antennas):
        odd = (a + k) / (a + b + 2 * k)
        zeta_odd = (1 - moment) * odd
        following = (x - zeta_even - zeta_odd) * current - spread * previous
        moment = k / (a + b + 2 * k + 1)
        zeta_even = (1 - odd) * moment
        spread = np.sqrt(zeta_odd * zeta_even)
        previous, current = current, following / spread
        squares += current**2

    # dx = x (1 - x) d(log λ)
    log_weight = (a + 1) * np.log(x) - (b + 1) * np.log1p(odds) - betaln(a + 1, b + 1)
    log_density = log_weight + np.log(squares * reach / (_POINTS - 1))
    panels = np.logaddexp(log_density[:, :-1], log_density[:, 1:]) - np.log(2)
    log_tail = np.logaddexp.accumulate(panels[:, ::-1], axis=1)
    wanted = np.log(np.broadcast_to(chance, len(n)))
    rows = zip(wanted, log_tail, log_root[:, -2::-1], strict=True)
    return np.exp([np.interp(*row) for row in rows])
