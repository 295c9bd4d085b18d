import numpy as np
import pytest

from rerand.stats.bit_planes import pack_arms, unpack_arms, unpack_indicator


def test_two_arms_are_one_plane_with_1_for_the_first():
    arms = np.array([[0, 0, 1, 1, 1, 1, 1, 1, 1, 0]], np.int8)
    assert pack_arms(arms, 2).tolist() == [[[0b11, 0b10]]]
    assert pack_arms(arms, 2, first_bit=7).tolist() == [[[0b10000000, 0b1, 0b1]]]


@pytest.mark.parametrize(("arm_count", "planes"), [(2, 1), (3, 2), (4, 2), (5, 3), (8, 3)])
def test_arms_come_back_from_as_few_planes_as_they_need(arm_count, planes):
    arms = np.random.default_rng(0).integers(arm_count, size=(6, 21), dtype=np.int8)
    packed = pack_arms(arms, arm_count)
    assert packed.shape == (6, planes, 3)
    assert np.array_equal(unpack_arms(packed, 21, arm_count), arms)
    for arm in range(arm_count):
        assert np.array_equal(unpack_indicator(packed, 21, arm_count, arm), arms == arm)


def test_more_arms_are_packed_as_the_bits_of_their_indices():
    arms = np.array([[0, 1, 2, 2, 0]], np.int8)
    assert pack_arms(arms, 3).tolist() == [[[0b00010], [0b01100]]]
