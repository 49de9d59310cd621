"""The numbers of places on a map."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from spatial_disaggregation.core.report.numbering import place_numbers

SIZE, FRAME = (7.5, 5.0), (130, 142)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 999), st.sampled_from([0, 3, 20, 200]), st.booleans())
def test_none_hides_another_or_leaves_the_map(seed, spread, beside):
    random = np.random.default_rng(seed)
    anchors = np.clip(random.uniform(-20, 150, 2) + spread * random.random((10, 2)), 0, FRAME)
    centres = place_numbers(anchors, SIZE, FRAME, beside=beside)
    meet = (np.abs(centres[:, None] - centres) < SIZE).all(axis=-1)
    assert meet.sum() == len(centres)
    assert (np.minimum(centres, FRAME - centres) >= np.array(SIZE) / 2).all()


def test_a_number_with_room_stays_on_its_place():
    anchors = np.array([[20.0, 20], [60, 90]])
    np.testing.assert_array_equal(place_numbers(anchors, SIZE, FRAME, beside=False), anchors)
