import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bitrush.recordings.packing import from_rows
from bitrush_model.bits import Signs


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(width=st.integers(1, 140), length=st.integers(1, 9000))
@example(width=2, length=65)
@example(width=512, length=4097)
def test_rows_of_any_width_become_the_words_that_packbits_gives(width, length):
    positive = np.random.default_rng(width).integers(2, size=(length, width), dtype=bool)
    assert np.array_equal(from_rows(positive).words, Signs.pack(positive.T).words)
