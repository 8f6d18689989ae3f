"""The codec's checks for every Python, a board's included: `run()`. Needs golden_v1.py beside it.

Plain MicroPython with no files and little memory. No `assert`, which mpy-cross may strip.
"""

from array import array
from binascii import unhexlify

import golden_v1 as golden

from bitbandit_codec import (
    SPAN,
    airtime,
    ball_model,
    bits,
    enumeration,
    frame,
    full,
    lean,
    model,
    model_writer,
    onebit,
    paper,
    station_frame,
    stream,
)
from bitbandit_codec.rounding import Random

_checks = 0


def same(what, got, expected):
    global _checks
    _checks += 1
    if got != expected:
        raise AssertionError("%s: got %r, expected %r" % (what, got, expected))


def refuses(function, *arguments):
    try:
        function(*arguments)
    except ValueError:
        return True
    return False


def encoded(codec, row, x, reward, played=None, count=0):
    out = bytearray(b"\xff" * ((codec.bits + 7) // 8))  # what was there must not show through
    codec.encode(out, row, x, reward, played, count)
    return bytes(out)


def golden_model(index):
    reading_bits, arguments, body, _ = golden.MODELS[index]
    shape = (len(arguments[3]), len(arguments[4]), reading_bits)
    return shape, model.decode(unhexlify(body), *shape)


def golden_mac():
    return frame.Mac(unhexlify(golden.KEY), unhexlify(golden.FINGERPRINT))


def lean_codecs():
    try:
        from bitbandit_codec import lean_viper
    except (ImportError, SyntaxError, ValueError):  # this port has no viper
        return [lean.Codec]
    return [lean.Codec, lean_viper.Codec]


def check_generators():
    for seed, draws in golden.RANDOM:
        random = Random(seed)
        same("random draws", [random.draw() for _ in draws], draws)
    for count, seed in golden.DITHER:
        same("dither seed", lean.dither_seed(count), seed)


def check_bits():
    random = Random(1)
    fields = [(random.draw() * 0x123456789ABCDEF % (1 << size), size) for size in range(0, 70, 3)]
    out, at = bytearray(104), 0
    for value, size in fields:
        at = bits.put(out, at, value, size)
    reader = bits.Reader(bytes(out))
    same("bit fields", [(reader.take(size), size) for _, size in fields], fields)
    same("reading past the end is refused", refuses(reader.take, 8), True)


def check_enumeration():
    for number in range(enumeration.count(3, 4)):
        same("rank of unrank", enumeration.rank(enumeration.unrank(number, 3, 4)), number)
    same("radius", [enumeration.radius(d, m) for d, m in ((5, 3), (16, 4), (64, 8))], [11, 31, 127])
    last = enumeration.count(64, 127) - 1  # far beyond the small integers
    same("last vector", enumeration.unrank(last, 64, 127), [127] + [0] * 63)
    same("last rank", enumeration.rank([127] + [0] * 63), last)


def check_models():
    for index, (_, arguments, body, expected) in enumerate(golden.MODELS):
        body = unhexlify(body)
        same("model body", model_writer.encode(*arguments), body)
        shape, read = golden_model(index)
        tables = (read.weights, read.biases, read.lows, read.steps)
        same("model", tuple(list(table) for table in tables), expected)
        same("model shift", read.shift, arguments[1])
        same("a short model is refused", refuses(model.decode, body[:-1], *shape), True)
        same("a long model is refused", refuses(model.decode, body + b"\0", *shape), True)
    for features, rows, seed, theta, body, weights, biases in golden.QUANTIZED_MODELS:
        body = unhexlify(body)
        same("quantized body", ball_model.encode(theta, features, rows, Random(seed)), body)
        read = ball_model.decode(body, features, rows, 1)
        same("quantized model", (list(read.weights), list(read.biases)), (weights, biases))


def check_lean():
    for index, row, x, reward, count, report, decoded in golden.LEAN:
        shape, played = golden_model(index)
        report = unhexlify(report)
        for kind in lean_codecs():
            codec = kind(shape[0], shape[1], shape[2], None)
            same("lean report", encoded(codec, row, array("H", x), reward, played, count), report)
        same("lean decoded", codec.decode(bits.Reader(report), played, count), (row,) + decoded)


def check_paper():
    for rows, norm, seed, row, x, reward, report, decoded in golden.PAPER:
        codec = paper.Codec(len(x), rows, norm, Random(seed))
        same("paper report", encoded(codec, row, array("H", x), reward), unhexlify(report))
        same("paper decoded", codec.decode(bits.Reader(unhexlify(report))), decoded)
    codec = paper.Codec(256, 1, 4096, Random(1))
    x = array("H", [SPAN * (i % 2) for i in range(256)])  # each entry is exactly 1/m
    entries, _, reward = codec.decode(bits.Reader(encoded(codec, 0, x, SPAN)))
    same("paper at d = 256", (entries, reward), ([-1, 1] * 128, 1))


def check_onebit_and_full():
    for seed, reward, expected in golden.ONEBIT:
        codec = onebit.Codec(1, 1, 0, Random(seed))
        sent = [codec.decode(bits.Reader(encoded(codec, 0, None, reward))) for _ in expected]
        same("onebit reports", "".join(str(bit) for bit in sent), expected)
    for rows, row, floats, report in golden.FULL:
        floats, report = unhexlify(floats), unhexlify(report)
        codec = full.Codec(len(floats) // 4 - 1, rows, 0, None)
        same("full report", encoded(codec, row, array("B", floats), 0), report)
        same("full decoded", codec.decode(bits.Reader(report)), (row, floats))


def check_uplinks():
    mac, check = golden_mac(), unhexlify(golden.FINGERPRINT)[0]
    parse = station_frame.parse_uplink
    for label, count, device, payload, whole, compact in golden.UPLINKS:
        payload, whole, compact = unhexlify(payload), unhexlify(whole), unhexlify(compact)
        same("uplink", frame.uplink(label, check, count, payload, device, mac), whole)
        same("uplink parsed", parse(whole, False), (label, check, count, device, payload))
        same("uplink tag", mac.verify(whole), True)
        count &= 255
        same("compact uplink", frame.uplink(label, check, count, payload, device, None), compact)
        same("compact parsed", parse(compact, True), (label, check, count, 0, payload))
    for payload, label, parts in golden.MISSING:
        same("missing parts", station_frame.parse_missing(unhexlify(payload)), (label, parts))
    for payload, size, reports in golden.PAYLOADS:
        same("reports in a payload", station_frame.report_count(unhexlify(payload), size), reports)
        same("payload size", frame.payload_size(reports, size), len(payload) // 2)


def open_model(frames, mac, compact):
    opened = [frame.open_downlink(data, mac, compact) for data in frames]
    label, _, _, serial, _ = opened[0]
    if [part[:4] for part in opened] != [
        (label, index, len(frames) - 1, serial) for index in range(len(frames))
    ]:
        raise ValueError("parts of different models")
    body = b"".join(part[4] for part in opened)
    if compact:
        serial, body = frame.open_compact_model(label, body, mac)
    return label, int.from_bytes(serial, "big"), body


def check_downlinks():
    mac, body = golden_mac(), unhexlify(golden.MODELS[0][2])
    for label, serial, mtu, compact, frames in golden.DOWNLINKS:
        frames = [unhexlify(data) for data in frames]
        same("downlinks", station_frame.downlinks(label, serial, body, mac, mtu, compact), frames)
        same("downlinks opened", open_model(frames, mac, compact), (label, serial, body))
        for at in range(len(frames[0])):
            altered = bytearray(frames[0])
            altered[at] ^= 1 << at % 8
            refused = refuses(open_model, [bytes(altered)] + frames[1:], mac, compact)
            same("an altered downlink is refused", refused, True)


def check_stream():
    unwrapper = stream.Unwrapper()
    for data, wrapped in golden.STREAM:
        data, wrapped = unhexlify(data), unhexlify(wrapped)
        same("wrapped", bytes(stream.wrap(data)), wrapped)
        found = [unwrapper.push(byte) for byte in b"boot\r\n\xf8cut\xfa" + wrapped]
        same("unwrapped", [got for got in found if got is not None], [data])
    same("cut frames", unwrapper.broken, len(golden.STREAM))


def check_airtime():
    same("airtime", airtime.time_on_air_us(10, 7), 41_216)
    same("slow airtime", airtime.time_on_air_us(41, 12), 2_138_112)


def run():
    """Returns the number of checks made. Raises AssertionError at the first that fails."""
    global _checks
    _checks = 0
    for name, check in sorted(globals().items()):
        if name.startswith("check_"):
            check()
    return _checks
