"""The `lean` report and the model that it is played under."""

from array import array

import numpy as np
import pytest

from bitbandit_codec import SPAN, lean, model, model_writer
from bitbandit_codec.bits import Reader

X = [0, 1, 3000, 4096, 8191, SPAN]


def make_model(bits, levels, ranges=()):
    body = model_writer.encode(8, 8, ranges, [1] * len(levels), [0], [levels])
    return model.decode(body, len(levels), 1, bits)


def decoded(played, bits, x, reward, counts):
    codec = lean.Codec(len(x), 1, bits, None)
    out, rows = bytearray((codec.bits + 7) // 8), []
    for count in counts:
        codec.encode(out, 0, array("H", x), reward, played, count)
        _, readings, adjusted = codec.decode(Reader(out), played, count)
        rows.append([*readings, adjusted])
    return np.array(rows)


@pytest.mark.parametrize("bits", range(1, 9))
@pytest.mark.parametrize(("features", "arms"), [(1, 2), (7, 4), (16, 10), (256, 64), (16, 1)])
def test_a_report_holds_the_arm_the_readings_and_a_byte(bits, features, arms):
    codec = lean.Codec(features, arms, bits, None)
    assert codec.bits == bits * features + int(np.ceil(np.log2(arms))) + 8
    out, blank = bytearray((codec.bits + 7) // 8), model.Model(features, arms, bits)
    x = np.random.default_rng(bits).integers(0, SPAN + 1, features)
    codec.encode(out, arms - 1, array("H", x), 5000, blank, 99)
    reader = Reader(out)
    arm, readings, reward = codec.decode(reader, blank, 99)
    assert (arm, reader.at) == (arms - 1, codec.bits)
    assert max(abs(readings - x)) <= blank.steps[0] / 2
    assert abs(reward - 5000) <= 48


@pytest.mark.parametrize("bits", [1, 2, 3, 8])
@pytest.mark.parametrize("first", [0, 0xFFE000])
def test_dithered_errors_are_unbiased_even_and_independent(bits, first):
    played, n = make_model(bits, [0] * len(X)), 8000
    errors = decoded(played, bits, X, 777, range(first, first + n)) - [*X, 777]
    errors = errors / [*played.steps, lean.REWARD_STEP]
    # An even step has no middle, which costs half of one unit.
    assert abs(errors.mean(axis=0)).max() < 4.5 / np.sqrt(12 * n) + 0.5 / played.steps[0]
    # So x xᵀ is unbiased as well, but for a known twelfth of a squared step on its diagonal.
    np.testing.assert_allclose(12 * errors.T @ errors / n, np.eye(len(X) + 1), atol=0.05)
    np.testing.assert_allclose(12 * errors[1:].T @ errors[:-1] / n, 0, atol=0.05)


def test_the_256_dithers_of_compact_frames_are_all_but_unbiased():
    played = make_model(3, [0] * 64)
    errors = (decoded(played, 3, [3000] * 64, 0, range(256))[:, :-1] - 3000) / played.steps[0]
    assert abs(errors.mean(axis=0)).max() < 0.06


@pytest.mark.parametrize("ranges", [(), [(2048, 6144)] * len(X)])
def test_the_adjusted_reward_keeps_the_surprise_at_the_rounded_readings(ranges):
    levels = [50, -80, 127, -128, 10, 33]
    played, slopes = make_model(2, levels, ranges), np.array(levels) / 256
    rows = decoded(played, 2, X, 4000, range(4000))
    surprise = rows[:, -1] - rows[:, :-1] @ slopes
    truth = 4000 - slopes @ X
    assert abs(surprise - truth).max() <= 50  # only the reward's own rounding is left
    assert abs(surprise.mean() - truth) < 3
    if not ranges:  # readings off a fitted grid are pulled in, and the reward goes with them
        assert abs(rows[:, -1].mean() - 4000) < 4.5 * rows[:, -1].std() / np.sqrt(len(rows))


def test_the_dither_seed_is_the_same_on_arrays():
    counts = np.array([0, 1, 0xFFFFF, 0xABCDEF, 0xFFFFFF])
    assert lean.dither_seed(counts).tolist() == [lean.dither_seed(int(n)) for n in counts]


def test_a_model_scores_its_intercept_at_the_middle_of_its_ranges():
    arguments = (6, 5, [(800, 1600), (0, 8192)], [3, 100], [1024, -4096], [[31, -32], [1, 2]])
    body = model_writer.encode(*arguments)
    read = model.decode(body, 2, 2, 3)
    assert len(body) == model_writer.size(2, 2, 6, with_grid=True)
    scores = np.array(read.biases) + np.reshape(read.weights, (2, 2)) @ [1200, 4096]
    assert (scores / 2**read.shift / SPAN).tolist() == [0.25, -1]


@pytest.mark.parametrize(
    "arguments",
    [
        (1, 0, (), [1, 1], [0], [[0, 0]]),
        (8, 13, (), [1, 1], [0], [[0, 0]]),
        (8, 0, [(16, 16), (0, 8)], [1, 1], [0], [[0, 0]]),
        (12, 0, (), [16, 16], [0], [[1024, -1024]]),
    ],
    ids=["one-bit weights", "shift", "empty range", "a score could overflow"],
)
def test_an_unsafe_model_is_refused(arguments):
    with pytest.raises(ValueError, match="bad model"):
        model.decode(model_writer.encode(*arguments), 2, 1, 3)
