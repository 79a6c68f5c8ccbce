import numpy as np
import pytest

from bitrush_model.second_stage.definite import are_definite


@pytest.mark.parametrize("size", [2, 7, 24])
@pytest.mark.parametrize("least", [1e-4, -1e-4])
def test_one_small_eigenvalue_in_any_lane_decides(size, least):
    rng = np.random.default_rng(size)
    axes = np.linalg.qr(rng.standard_normal((32, size, 2 * size)).view(complex))[0]
    for lane in range(32):
        values = rng.uniform(0.1, 1, (32, 1, size))
        values[lane, 0, 0] = least
        matrices = np.moveaxis(axes * values @ axes.conj().mT, 0, -1)
        parts = np.array([matrices.real, matrices.imag], np.float32, order="C")
        assert are_definite(*parts, 30) == (least > 0 or lane >= 30)
