"""Models in, reports out: requests, parts, packing, the queue and a radio's limits."""

from rig import RADIO, UP, Rig, favouring, raises, same

from bitbandit_codec.frame import HELLO, MISSING, Mac, uplink
from bitbandit_codec.station_frame import downlinks, parse_missing, report_count

HOUR = 3_600_000


def label(rig):
    return rig.agent.stats()["model"]


def check_a_new_agent_asks_for_the_model_ever_more_rarely_until_it_has_one():
    rig = Rig()
    rig.agent.choose((50, 0))
    same([up[4] for up in rig.uplinks(HELLO)], [rig.settings["fingerprint"]])
    rig.sleep(60_000)
    gaps = [later - earlier for earlier, later in zip(rig.times, rig.times[1:])]
    assert 5 <= len(gaps) <= 10 and gaps[0] < gaps[1] < gaps[2] < gaps[3], gaps
    rig.teach().sleep(HOUR)
    same(len(rig.sent), len(gaps) + 1)


def check_choose_takes_up_a_model_that_is_waiting():
    rig = Rig().teach()
    rig.arriving += rig.downlinks(2, favouring(0))
    same(rig.agent.choose((50, 0)).name, "none")


def check_choose_returns_though_the_link_is_down_or_floods():
    rig = Rig()
    rig.up, rig.receive = False, lambda: b"noise"
    rig.play(2)
    assert rig.agent.stats()["queued"] == 2 and rig.agent.stats()["rejected"] > 100


def check_frames_of_two_boots_differ():
    rig = Rig()
    for _ in range(4):
        rig.boot(seed=None)
        rig.play()
    assert len({up[2] for up in rig.uplinks()}) >= 3


def check_an_altered_or_foreign_frame_is_rejected_and_counted():
    rig = Rig().teach()
    (good,) = rig.downlinks(2, favouring(0))
    bad = [good[:size] for size in range(len(good))] + rig.downlinks(2, b"tagged, but no model")
    for mac in (Mac(b"x" * 16, rig.settings["fingerprint"]), Mac(b"d" * 16, b"else"), UP):
        bad += downlinks(2, 2, favouring(0), mac, 255, False)
    for bit in range(8 * len(good)):
        altered = bytearray(good)
        altered[bit >> 3] ^= 0x80 >> bit % 8
        if bit != 3:  # that one makes it an uplink
            bad.append(bytes(altered))
    rig.give(bad + [uplink(1, 0, 0, b"another agent's", 9, UP)])
    same((label(rig), rig.agent.stats()["rejected"]), (1, len(bad)))


def check_an_old_model_cannot_be_replayed():
    for compact in (False, True):
        rig = Rig(compact=compact).teach(5)
        rig.give(rig.downlinks(4) + rig.downlinks(3, mtu=16))
        same(label(rig), 5)


def check_parts_may_come_in_any_order_and_twice_and_are_used_only_whole():
    for compact in (False, True):
        rig = Rig(compact=compact).teach()
        parts = rig.downlinks(2, favouring(0), 8 if compact else 15)
        for part in reversed(parts[1:]):
            rig.give([part, part])
            same(rig.agent.choose((50, 0)).name, "sip")
        rig.give(parts[:2])
        same(rig.agent.choose((50, 0)).name, "none")
        rig.sleep(HOUR)
        same(rig.sent, [])  # the part that came too late began nothing


def check_lost_parts_are_asked_for():
    rig = Rig()
    parts = rig.downlinks(9, mtu=15)
    rig.give([parts[0], parts[2], parts[3]])
    rig.sleep(600)
    same([parse_missing(up[4]) for up in rig.uplinks(MISSING)], [(9, [1, 4])])
    rig.give([parts[1], parts[4]])
    same(label(rig), 9)


def check_parts_of_two_models_are_never_mixed():
    rig = Rig(compact=True)
    rig.give(rig.downlinks(2, favouring(0), 11)[:2])
    rig.give(downlinks(2, 3, favouring(1), Mac(b"d" * 16, b"\xc0\xff\xee\x42"), 11, True)[2:])
    same((label(rig), rig.agent.stats()["rejected"]), (0, 1))


def check_a_stream_of_newer_models_outlasts_a_half_received_one():
    rig = Rig()
    rig.give(rig.downlinks(1, mtu=20)[:1])
    for number in range(2, 60):
        rig.give(rig.downlinks(number, mtu=20))
        rig.sleep(100)
    same((label(rig), len(rig.uplinks(MISSING))), (59, 3))


def check_a_model_is_given_up_if_no_request_for_its_parts_fits():
    rig = Rig(mtu=18)
    rig.give(rig.downlinks(1, mtu=18)[:1])
    rig.sleep(1000)
    rig.give(rig.downlinks(2, mtu=18))
    same(label(rig), 2)


def check_a_backlog_of_reports_cannot_starve_a_request():
    rig = Rig(sf=12, option=1, radio=dict(RADIO, duty_ppm=1000)).teach()
    rig.give(rig.downlinks(2, mtu=20)[:1])
    rig.play(30)
    rig.sleep(8 * HOUR)
    assert rig.uplinks(MISSING) and rig.uplinks()


def check_reports_are_packed_bit_to_bit_up_to_a_number():
    for compact in (False, True):
        rig = Rig(compact=compact, max_reports=7, option=3, queue_reports=1).teach(1, favouring(0))
        for i in range(280):  # past the end of a compact frame's count
            rig.play(1, (100 * (i % 2), 0), i % 11)
        same([len(up[4]) for up in rig.uplinks()], [14] * 40)
        same(rig.rewards(), [i % 11 for i in range(280)])
        assert all(abs(x[0] - 8192 * (i % 2)) < 586 for i, (_, x, _) in enumerate(rig.reports()))


def check_a_frame_is_bounded_by_size():
    rig = Rig(mtu=29, max_reports=100).teach(1, favouring(0))
    for i in range(11):
        rig.play(1, reward=i)
    same([len(data) for data in rig.sent], [29, 29])  # five reports of 26 bits
    same(rig.rewards(), list(range(10)))


def check_a_frame_is_bounded_by_age_across_the_wrap_of_ticks():
    for start in (0, 2**30 - 1000):
        rig = Rig(now=start, max_reports=100, max_age_ms=5000).teach()
        for _ in range(2):
            rig.play()
            rig.now += 3000
            rig.play()
            rig.sleep(20_000)
        same([time - start for time in rig.times], [5000, 28_000])


def check_an_old_report_leaves_though_the_agent_only_chooses_and_reports():
    rig = Rig(max_reports=100, max_age_ms=5000).teach()
    for _ in range(7):
        rig.play()
        rig.now += 1000
    same((rig.times, len(rig.reports())), ([5000], 6))


def check_reports_under_two_models_do_not_share_a_frame():
    rig = Rig(max_reports=100).teach()
    rig.play(2)
    rig.teach(2).play(3)
    rig.agent.flush()
    same([(up[0], report_count(up[4], 26)) for up in rig.uplinks()], [(1, 2), (2, 3)])


def check_single_bits_are_packed_too():
    rig = Rig(scheme="onebit", max_reports=9).teach()
    for bit in (1, 0, 0, 1, 1, 1, 0, 1, 1):
        rig.play(reward=10 * bit)
    same(rig.uplinks()[0][4], b"\x9d\xc0")


def check_the_queue_is_bounded_and_counts_what_it_drops():
    rig = Rig(queue_reports=4).teach(1, favouring(0))
    rig.play(1, reward=0)
    rig.up = False
    for reward in range(1, 11):
        rig.play(1, reward=reward)
    same((rig.agent.stats()["queued"], rig.agent.stats()["dropped"]), (4, 6))
    assert not rig.agent.flush()
    rig.up = True
    rig.sleep(1000)
    same(rig.rewards(), [0, 7, 8, 9, 10])
    same(rig.uplinks()[1][2] - rig.uplinks()[0][2], 7)  # so the station sees the gap
    assert rig.agent.flush()


def check_a_small_report_fits_eleven_bytes_and_waits_out_a_lower_data_rate():
    rig = Rig(compact=True, mtu=11, max_reports=2).teach()
    rig.mtu = 5
    rig.play(2)
    rig.mtu = 11
    same(rig.sent, [])
    rig.agent.poll()
    same([len(data) for data in rig.sent], [4 + 7])


def check_a_radio_listens_only_in_a_window_after_it_sends():
    rig = Rig(sf=7, now=2**30 - 61_000).teach()
    rig.sleep(60_000)
    rig.play(2)
    assert not rig.listening and not rig.sent
    rig.sleep(HOUR, until=lambda: rig.sent)
    rig.sleep(2000)
    assert rig.listening and len(rig.sent) == 1  # sending now would drown the reply
    rig.sleep(HOUR, until=lambda: not rig.listening)
    assert rig.now - rig.times[0] < 2500
    rig.sleep(HOUR, until=lambda: rig.listening)
    parts = rig.downlinks(2, mtu=20)
    rig.give(parts[:1])
    assert rig.listening
    rig.give(parts[1:])
    assert label(rig) == 2 and not rig.listening and rig.agent.flush()


def check_agents_that_wake_together_back_off_at_random():
    times = []
    for seed in range(20):
        rig = Rig(sf=7, seed=0x9E3779B97F4A7C15 * (seed + 1)).teach()
        rig.sleep(60_000)
        rig.play()
        rig.sleep(1000)
        times.append(rig.times[0] // 52)  # in frame times
    assert len(set(times)) >= 8, times


def check_a_busy_radio_keeps_its_duty_cycle_in_every_hour():
    rig = Rig(sf=10, now=2**30 - 2 * HOUR).teach()
    rig.sleep(HOUR)  # the bucket is full
    for _ in range(600):
        rig.play()
        rig.sleep(15_000)
    frames = max(sum(0 <= t - start < HOUR for t in rig.times) for start in rig.times[::10])
    assert 32e6 < frames * rig.airtime_us(16) <= 36e6, frames
    assert rig.agent.stats()["dropped"]


def check_no_frame_outlasts_the_dwell_limit():
    radio = dict(RADIO, duty_ppm=1_000_000, dwell_ms=400)
    rig = Rig(sf=10, radio=radio, max_reports=30).teach()
    rig.play(30)
    rig.sleep(HOUR)
    assert len(rig.reports()) == 30 and max(rig.airtime_us(len(f)) for f in rig.sent) <= 400_000
    raises("this link allows 0", Rig, sf=12, radio=radio)
