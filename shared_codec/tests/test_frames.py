"""Bit fields, tags, frames and stream framing, and that no input crashes a decoder."""

import hmac
import random

import pytest
from bitarray import bitarray
from bitarray.util import int2ba
from hypothesis import given, settings
from hypothesis import strategies as st

from bitbandit_agent import offload
from bitbandit_codec import ball_model, frame, full, lean, model, model_writer, onebit, paper
from bitbandit_codec.bits import Reader, put, width
from bitbandit_codec.station_frame import downlinks, parse_missing, parse_uplink, report_count
from bitbandit_codec.stream import Unwrapper, wrap

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
MAC = frame.Mac(bytes(range(16)), b"four")
FIELD = st.integers(1, 200).flatmap(lambda n: st.tuples(st.integers(0, 2**n - 1), st.just(n)))


def unwrapped(data, unwrapper=None):
    unwrapper = unwrapper or Unwrapper()
    return [found for found in map(unwrapper.push, data) if found is not None]


def alterations(data):
    for bit in range(8 * len(data)):
        yield (int.from_bytes(data, "big") ^ 1 << bit).to_bytes(len(data), "big")
    yield from (data[:size] for size in range(len(data)))
    yield from (data[1:], data + b"\0")


@seeded
@given(st.lists(FIELD, max_size=12))
def test_bit_packing_agrees_with_bitarray(fields):
    expected = sum((int2ba(value, size) for value, size in fields), bitarray()).tobytes()
    out, at = bytearray(b"\xff" * len(expected)), 0
    for value, size in fields:
        at = put(out, at, value, size)
    assert out == expected
    reader = Reader(expected)
    assert [(reader.take(size), size) for _, size in fields] == fields


def test_width():
    assert [width(count) for count in (1, 2, 3, 4, 5, 64, 65)] == [0, 1, 2, 2, 3, 6, 7]


@seeded
@given(st.binary(max_size=64), st.binary(max_size=9), st.binary(max_size=300))
def test_a_tag_is_the_standard_librarys_hmac(key, fingerprint, message):
    expected = hmac.digest(key, fingerprint + message, "sha256")[:4]
    assert frame.Mac(key, fingerprint).tag(message) == expected


def test_overhead_is_twelve_bytes_or_four():
    assert len(frame.uplink(1, 2, 3, b"x", 4, MAC)) == 1 + 12
    assert len(frame.uplink(1, 2, 3, b"x", 4, None)) == 1 + 4
    assert len(downlinks(1, 1, b"x", MAC, 255, False)[0]) == 1 + 12


def test_an_altered_uplink_fails_its_tag():
    data = frame.uplink(7, 1, 0xABCDEF, b"report", 300, MAC)
    assert MAC.verify(data)
    assert not any(map(MAC.verify, alterations(data)))
    assert not frame.Mac(bytes(range(16)), b"five").verify(data)
    assert not frame.Mac(bytes(16), b"four").verify(data)


@pytest.mark.parametrize("compact", [False, True])
def test_an_altered_downlink_is_refused(compact):
    def opened(data):
        label, index, last, serial, part = frame.open_downlink(data, MAC, compact)
        if (index, last) != (0, 0):
            raise ValueError("only a part, so not used")
        return frame.open_compact_model(label, part, MAC) if compact else (serial, part)

    (data,) = downlinks(7, 9, b"model", MAC, 255, compact)
    assert opened(data) == (b"\0\0\0\x09", b"model")
    for altered in [*alterations(data), frame.uplink(7, 0, 0, b"a report", 1, MAC)]:
        with pytest.raises(ValueError):
            opened(altered)


def test_another_version_is_not_misread():
    data = frame.uplink(7, 1, 2, b"report", 3, MAC)
    with pytest.raises(ValueError, match="format version 1"):
        parse_uplink(bytes([data[0] + 0x20]) + data[1:], False)


@seeded
@given(st.binary(min_size=1, max_size=240), st.integers(13, 255), st.booleans())
def test_a_model_splits_into_parts_that_fit(body, mtu, compact):
    frames = downlinks(5, 77, body, MAC, mtu, compact)
    joined = b"".join(frame.open_downlink(data, MAC, compact)[4] for data in frames)
    assert max(map(len, frames)) <= mtu
    assert (frame.open_compact_model(5, joined, MAC)[1] if compact else joined) == body


def test_a_model_of_too_many_parts_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        downlinks(5, 77, bytes(257), MAC, 13, False)


def test_a_payload_tells_how_many_reports_it_holds():
    for bits in range(1, 40):
        for reports in range(1, 20):
            payload = (bitarray(bits * reports) + bitarray("1" * (bits < 8))).tobytes()
            assert len(payload) == frame.payload_size(reports, bits)
            assert report_count(payload, bits) == reports
    for payload, bits in [(b"", 1), (b"\0", 1), (b"\x80", 1), (b"\x10", 2), (b"abc", 16)]:
        with pytest.raises(ValueError):
            report_count(payload, bits)


def test_a_wrapped_frame_is_safe_on_a_console():
    wrapped = wrap(bytes(range(256)))
    assert not set(wrapped) & set(b"\0\x01\x02\x03\x04\x05\n\r\x11\x13")
    assert unwrapped(wrapped, Unwrapper(256)) == [bytes(range(256))]


@seeded
@given(st.binary(max_size=600), st.binary(max_size=255), st.integers(0, 255))
def test_a_stream_finds_its_feet_after_noise_or_a_cut_frame(noise, data, cut):
    assert unwrapped(noise + wrap(data))[-1] == data
    assert unwrapped(wrap(data)[:-1][:cut] + wrap(data)) == [data]


def test_text_between_frames_is_kept_and_a_long_frame_dropped():
    text, stray = "Überlauf ☃\r\n>>> ".encode(), bytearray()
    unwrapper = Unwrapper(4, stray)
    assert unwrapped(text + wrap(b"four") + text, unwrapper) == [b"four"]
    assert stray == 2 * text
    assert unwrapped(wrap(b"fives") + b"\xf8ab\n\xf9" + wrap(b"ok"), unwrapper) == [b"ok"]
    assert unwrapper.broken == 2


def reading(codec, *arguments):
    return lambda data: codec.decode(Reader(data), *arguments), (codec.bits + 7) // 8


# By name: the decoder, and a length that it may accept.
DECODERS = {
    "lean": reading(lean.Codec(4, 5, 3, None), model.Model(4, 5, 3), 1),
    "paper": reading(paper.Codec(4, 3, 256, None)),
    "onebit": reading(onebit.Codec(1, 1, 0, None)),
    "full": reading(full.Codec(2, 3, 0, None)),
    "model": (lambda data: model.decode(data, 1, 1, 3), model_writer.size(1, 1, 7, False)),
    "model with a grid": (lambda data: model.decode(data, 1, 2, 8), 11),
    "quantized model": (lambda data: ball_model.decode(data, 2, 2, 1), 4),
    "offload": (lambda data: offload.decode(data, 2, 1, 1), 36),
    "uplink": (lambda data: parse_uplink(data, False), 20),
    "compact uplink": (lambda data: parse_uplink(data, True), 8),
    "downlink": (lambda data: frame.open_downlink(data + MAC.tag(data), MAC, False), 20),
    "compact downlink": (lambda data: frame.open_downlink(data, MAC, True), 8),
    "compact model": (lambda d: frame.open_compact_model(1, d + MAC.tag(b"\0\1" + d), MAC), 9),
    "missing parts": (parse_missing, 7),
    "short reports": (lambda data: report_count(data, 3), 4),
    "long reports": (lambda data: report_count(data, 21), 8),
}


@pytest.mark.parametrize("name", DECODERS)
def test_no_byte_string_crashes_a_decoder(name):
    (decode, size), draw, refused, tries = DECODERS[name], random.Random(name), 0, 5000
    for _ in range(tries):
        alphabet = draw.choice([range(256), b"\x00\x01\x7f\x80\xff"])
        try:
            decode(bytes(draw.choices(alphabet, k=draw.choice([size, draw.randrange(2 * size)]))))
        except ValueError:
            refused += 1
    assert 0 < refused < tries  # both ends of the decoder were reached
