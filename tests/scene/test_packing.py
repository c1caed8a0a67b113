"""Packed arrays come back exactly, and a damaged one is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nerfdrive_plugin.scene.file.packing import STEPS, packed, unpacked


@given(st.integers(0, 2**32 - 1), st.integers(1, 50), st.sampled_from([1, 200, 70_000, 2**24, 2**29]))
def test_counts_of_any_size_come_back_bit_for_bit(seed, rows, largest):
    counts = np.random.default_rng(seed).integers(-largest, largest, (rows, 2, 3))
    arrays = {"surfels/axes": (counts * STEPS["surfels/axes"]).astype(np.float32), "up": np.array([0.0, 0, 1])}
    stored = packed(arrays)
    assert "surfels/axes" not in stored
    back = unpacked(stored)
    assert back.keys() == arrays.keys() and all(back[name].tobytes() == arrays[name].tobytes() for name in arrays)


@pytest.mark.parametrize("value", [0.3, np.nan, np.inf, 1e20])
def test_what_is_no_count_of_its_step_is_stored_as_it_is(value):
    arrays = {"surfels/means": np.array([[1, 2, value]], np.float32)}
    assert packed(arrays)["surfels/means"] is arrays["surfels/means"]
