"""The paper's Algorithm 2: its size, its enumeration, and that its estimates are unbiased."""

import itertools
import math
from array import array

import numpy as np
import pytest

from bitbandit_codec import SPAN, ball_model, enumeration, onebit, paper
from bitbandit_codec.ball import Ball, shrink
from bitbandit_codec.bits import Reader
from bitbandit_codec.rounding import Random

ONE = 1 << 14


class Always(Random):
    def __init__(self, draw):
        self.draw = lambda: draw


def sent(codec, vector, reward=0):
    out = bytearray((codec.bits + 7) // 8)
    codec.encode_vector(out, list(vector), reward)
    return codec.decode(Reader(out))


def assert_unbiased(samples, truth, slack=0.0):
    """Within 4.5 standard errors, and `slack` for fixed-point arithmetic."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0) / math.sqrt(len(samples))
    np.testing.assert_array_less(abs(samples.mean(axis=0) - truth), 4.5 * error + slack + 1e-12)


def test_reports_stay_within_theorem_2_for_every_d():
    bits = {d: paper.Codec(d, 1, 256, None).bits for d in range(1, 257)}
    assert all(size <= 1 + math.log2(2 * d + 1) + 5.03 * d for d, size in bits.items())
    assert [bits[d] for d in (5, 16, 32, 64)] == [24, 74, 151, 301]


def test_the_vector_that_the_papers_own_set_misses_encodes():
    vector = [int(entry * ONE) for entry in (0.67, 0.34, 0.34, 0.34, 0.34)]
    assert shrink(vector) == vector
    entries, _, _ = sent(paper.Codec(5, 1, 256, Always(32767)), vector)
    assert entries == [3, 2, 2, 2, 2]  # a sum of 11, where the paper allows 10


@pytest.mark.parametrize("d", range(1, 11))
def test_the_radius_is_the_largest_sum_that_rounding_can_reach(d):
    for m in (Ball(d).m, 5):
        floors = itertools.combinations_with_replacement(range(m), d)
        largest = max(sum(f) for f in floors if sum(n * n for n in f) < m * m)
        assert enumeration.radius(d, m) == d + largest


def test_the_worst_vector_of_every_d_encodes_when_all_of_it_rounds_up():
    for d in range(1, 257):
        codec = paper.Codec(d, 1, 256, Always(32767))
        m, radius = codec.ball.m, codec.ball.radius
        level, higher = divmod(radius - d, d)
        floors = [level + (i < higher) for i in range(d)]
        entries, _, _ = sent(codec, [floor * ONE // m + 1 for floor in floors])
        assert entries == [floor + 1 for floor in floors]


@pytest.mark.parametrize("d", range(1, 7))
def test_rank_and_unrank_are_a_bijection(d):
    radius = Ball(d).radius
    vectors = [()]
    for _ in range(d):
        vectors = [(*v, n) for v in vectors for n in range(radius - sum(v) + 1)]
    ranks = [enumeration.rank(vector) for vector in vectors]
    assert sorted(ranks) == list(range(enumeration.count(d, radius)))
    assert [tuple(enumeration.unrank(rank, d, radius)) for rank in ranks] == vectors
    for outside in (-1, len(vectors)):
        with pytest.raises(ValueError, match="out of range"):
            enumeration.unrank(outside, d, radius)


@pytest.mark.parametrize("d", [12, 13, 100, 256])
def test_large_ranks_follow_the_combinatorial_number_system(d):
    radius = Ball(d).radius
    assert enumeration.count(d, radius) == math.comb(radius + d, d)
    for vector in np.random.default_rng(d).multinomial(radius, [1 / (d + 1)] * (d + 1), 20):
        vector = vector[:d].tolist()
        rank = sum(math.comb(s + i, i + 1) for i, s in enumerate(itertools.accumulate(vector)))
        assert enumeration.rank(vector) == rank
        assert enumeration.unrank(rank, d, radius) == vector


def test_shrinking_never_leaves_the_norm_above_one():
    random = np.random.default_rng(1)
    for d in (1, 2, 5, 64, 256):
        for length in (1.0001, 1.5, 60):
            vector = random.normal(size=d)
            shrunk = shrink(np.round(vector / np.linalg.norm(vector) * length * ONE).astype(int))
            assert 0.99 * ONE**2 < sum(entry**2 for entry in shrunk) <= ONE**2


@pytest.mark.parametrize(
    "x", [[0.3], [0.67, -0.34, 0.34, 0.34, -0.34], [0, 1 / 3, -0.9, 0.01, 0, 0.2, -0.05]]
)
def test_estimates_of_x_and_its_outer_product_and_the_reward_are_unbiased(x):
    vector = [int(entry * ONE) for entry in x]
    codec = paper.Codec(len(x), 1, 256, Random(7))
    entries, squares, rewards = map(
        np.array, zip(*(sent(codec, vector, 2500) for _ in range(12_000)))
    )
    x, m = np.array(vector) / ONE, codec.ball.m
    outer = entries[:, :, None] * entries[:, None, :] / m**2
    with pytest.raises(AssertionError):  # without the diagonal bits, there is a bias to find
        assert_unbiased(outer, np.outer(x, x), 2 / ONE)
    outer[:, range(len(x)), range(len(x))] = squares / m**2
    assert_unbiased(entries / m, x, 1 / ONE)
    assert_unbiased(outer, np.outer(x, x), 2 / ONE)
    assert_unbiased(rewards, 2500 / SPAN)
    assert_unbiased(entries / m * rewards[:, None], x * 2500 / SPAN, 1 / ONE)


def test_shared_readings_fill_the_block_of_the_arm_that_was_played():
    codec = paper.Codec(2, 3, 444, Random(1))  # 444 / 256 is the root of 3, rounded up
    out, entries = bytearray(6), []
    for _ in range(3000):
        codec.encode(out, 1, array("H", [0, 6144]), 0, None, 0)
        entries.append(codec.decode(Reader(out))[0])
    truth = np.array([0, 0, 0, 1, -1, 0.5, 0, 0, 0]) * 256 / 444
    assert_unbiased(np.array(entries) / codec.ball.m, truth, 1 / ONE)


@pytest.mark.parametrize("reward", [0, 1, 3000, SPAN - 1, SPAN])
def test_the_reward_bit_is_exactly_unbiased(reward):
    out, ones = bytearray(1), 0
    for draw in range(0, 32768, 4):
        onebit.Codec(1, 1, 0, Always(draw)).encode(out, 0, None, reward, None, 0)
        ones += out[0] >> 7
    assert ones == reward


def test_the_quantized_downlink_is_unbiased():
    theta, random = [9000, -7000, 300, 0, -11_000], Random(3)
    bodies = [ball_model.encode(theta, 5, 1, random) for _ in range(5000)]
    weights = np.array([ball_model.decode(body, 5, 1, 1).weights for body in bodies])
    assert_unbiased(weights / 7, np.array(theta) / ONE, 1 / ONE)  # m is 7 at d = 5


def test_the_quantized_downlink_takes_about_five_bits_a_dimension():
    for d in (1, 2, 5, 16, 17, 64, 101, 256):
        assert len(ball_model.encode([0] * d, d, 1, Random(1))) <= 5 * d / 8 + 1


def test_the_generator_is_even_and_has_no_memory():
    random = Random(5)
    draws = np.array([random.draw() for _ in range(100_000)])
    for pairs in (draws >> 11, draws & 15):
        counts = np.bincount(16 * pairs[::2] + pairs[1::2], minlength=256)
        assert ((counts - counts.mean()) ** 2 / counts.mean()).sum() < 350  # chi-squared, 255
