import random
from bisect import bisect_right
from itertools import accumulate

import pytest

from bitbandit_codec.airtime import Budget, time_on_air_us

# From the tests of The Things Stack, lora-rs and micropython-lib: SF, kHz, 4/n, bytes, µs.
PUBLISHED = [
    (7, 125, 5, 10, 41_216),
    (8, 125, 5, 10, 72_192),
    (9, 125, 5, 10, 144_384),
    (10, 125, 5, 10, 288_768),
    (11, 125, 5, 10, 577_536),
    (12, 125, 5, 10, 991_232),
    (7, 500, 5, 10, 10_304),
    (7, 125, 8, 10, 53_504),
    (7, 125, 5, 15, 46_336),
    (7, 125, 5, 16, 51_456),
    (7, 250, 5, 38, 41_088),
    (9, 125, 5, 40, 287_744),
    (12, 125, 5, 38, 1_974_272),
    (12, 125, 5, 41, 2_138_112),
    (12, 500, 5, 1, 206_848),
    (8, 125, 6, 3, 66_048),
]


def budget_at(sf, duty_ppm, dwell_ms=0):
    return Budget(lambda size: time_on_air_us(size, sf), 255, duty_ppm, dwell_ms)


@pytest.mark.parametrize(("sf", "bw_khz", "coding_rate", "size", "expected"), PUBLISHED)
def test_airtime_matches_published_values(sf, bw_khz, coding_rate, size, expected):
    assert time_on_air_us(size, sf, bw_khz, coding_rate) == expected


def test_a_longer_preamble_adds_its_symbols():
    assert time_on_air_us(10, 7, preamble=12) - time_on_air_us(10, 7) == 4 * 1024


def test_the_dwell_limit_caps_the_frame():
    assert [budget_at(sf, 10**6, 400).mtu for sf in (7, 8, 9, 10, 12)] == [255, 138, 66, 24, 0]


@pytest.mark.parametrize("duty_ppm", [1000, 10_000, 100_000])
@pytest.mark.parametrize("sf", [7, 10, 12])
def test_no_sliding_hour_exceeds_the_duty_cycle(sf, duty_ppm):
    budget, draw = budget_at(sf, duty_ppm), random.Random(sf)
    now_ms, ends, starts, airtimes = 0, [], [], []
    cost = time_on_air_us(budget.mtu, sf)
    while now_ms < 8 * 3_600_000:
        elapsed_ms = draw.randrange(1, 2500)
        if cost <= budget.credit_us:
            budget.spend(cost)
            starts.append(now_ms)
            ends.append(now_ms + cost / 1000)
            airtimes.append(cost)
            elapsed_ms = cost // 1000 + 1
            cost = time_on_air_us(draw.randint(1, budget.mtu), sf)
        if now_ms // 3_600_000 % 4 == 2:  # a rest, and then a burst from a full bucket
            elapsed_ms = 3_600_000
        now_ms += elapsed_ms
        budget.advance(elapsed_ms)
    totals = [0, *accumulate(airtimes)]
    # A frame counts in full in every hour that it touches.
    busiest = max(
        totals[bisect_right(starts, end + 3_600_000)] - totals[i] for i, end in enumerate(ends)
    )
    assert 0.7 * 3600 * duty_ppm < busiest <= 3600 * duty_ppm


def test_a_budget_starts_empty_so_that_rebooting_gains_nothing():
    assert budget_at(7, 10_000).credit_us == 0


def test_frequent_calls_earn_as_much_as_one_and_time_running_back_earns_nothing():
    often, once = budget_at(7, 10_000), budget_at(7, 10_000)
    for _ in range(10_000):
        often.advance(7)
    once.advance(-50_000)
    once.advance(70_000)
    assert often.credit_us == once.credit_us > 0


def test_without_a_duty_cycle_there_is_always_credit():
    budget = budget_at(7, 10**6)
    budget.spend(10**9)
    assert budget.credit_us >= time_on_air_us(255, 7)
