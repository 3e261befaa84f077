# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet format and the preamble, against docs/packet-format.md written out directly."""

import hashlib
import math
import zlib
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.otfs import phy
from support.air import SMALL, TESTBED, gold


def crc24b(bits):
    """3GPP TS 38.212 section 5.1, by long division."""
    rest = np.pad(bits, (0, 24))
    for place in range(len(bits)):
        rest[place + 24 - np.array([24, 23, 6, 5, 1, 0])] ^= rest[place]
    return rest[-24:]


def ldpc_blocks(frame, shares):
    words, width = [], frame.bits_per_symbol
    for index, share in enumerate(shares):
        block = np.r_[share, crc24b(share)] if len(shares) > 1 else share
        symbols = (frame.data_cells + index) // len(shares)
        words.append(phy.LdpcCode(len(block), symbols * width, width).encode(block))
    return np.concatenate(words)


def direct_bits(frame, code, user, sequence, payload, version=1, length=None, crc_user=None):
    count = frame.bits_per_user
    size = (count if code == "none" else count // 2 - 6) // 8
    if code.startswith("ldpc"):
        message_bits = int(count * Fraction(code[5:]))
        blocks = math.ceil(message_bits / 8448)
        size = blocks * (message_bits // blocks // 8 - 3 * (blocks > 1))
    header = bytes([version]) + sequence.to_bytes(4) + (length or len(payload)).to_bytes(3)
    body = (header + payload).ljust(size - 4, b"\0")
    crc = zlib.crc32(bytes([user if crc_user is None else crc_user]) + body)
    bits = np.unpackbits(np.frombuffer(body + crc.to_bytes(4), np.uint8))
    if code.startswith("ldpc"):
        return ldpc_blocks(frame, bits.reshape(blocks, -1)) ^ gold(0x10000 + user, count)
    if code == "convolutional":
        taps = [[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]]  # 133 and 171 in octal
        bits = np.stack([np.convolve(bits, row) % 2 for row in taps], axis=1).ravel()
    step = next(s for s in range(count * 377 // 987, count) if math.gcd(s, count) == 1)
    sent = np.zeros(count, int)
    sent[np.arange(len(bits)) * step % count] = bits
    return sent ^ gold(0x10000 + user, count)


def ratios(bits):
    return 2.0 * bits - 1


@pytest.mark.parametrize("code", phy.CODES)
@pytest.mark.parametrize("frame", [SMALL, SMALL.replace(modulation="64qam"), TESTBED])
def test_bits_follow_the_documented_format(code, frame):
    packets = phy.PacketFormat(frame, code)
    for user, size in [(0, 0), (1, 17), (1, packets.payload_bytes)]:
        payload = np.random.default_rng(size).bytes(size)
        expected = direct_bits(frame, code, user, 0xFEDC0123, payload)
        assert np.array_equal(packets.encode(user, 0xFEDC0123, payload), expected)
        assert packets.decode(user, ratios(expected)) == (0xFEDC0123, payload)


@pytest.mark.parametrize("frame", [TESTBED, SMALL.replace(delay_bins=97, fft_length=97, users=3)])
def test_preamble_is_the_documented_sum_of_subcarriers(frame):
    time = np.arange(-frame.prefix_samples, frame.fft_length) / frame.fft_length
    for user in range(frame.users):
        subcarriers = np.arange(frame.delay_bins)[user :: frame.users] - frame.delay_bins // 2
        axes = (1 - 2 * gold(0x20000 + user, 2 * len(subcarriers))) / np.sqrt(2)
        values = (axes[::2] + 1j * axes[1::2]) / np.sqrt(len(subcarriers))
        symbol = np.exp(2j * np.pi * np.outer(time, subcarriers)) @ values
        body = np.arange(frame.samples)
        burst = phy.burst(frame, user, body)
        assert burst.dtype == np.complex64 and len(burst) == phy.burst_samples(frame)
        assert np.allclose(burst, np.concatenate([symbol, symbol, -symbol, body]), atol=1e-5)


def test_version_1_never_changes():
    """Users' recordings hold these very bits and subcarriers."""
    packets = phy.PacketFormat(TESTBED)
    assert (packets.version, packets.payload_bytes) == (1, 2550)
    assert phy.PacketFormat(TESTBED, "none").payload_bytes == 5114
    assert phy.burst_samples(TESTBED) == 18632
    bits = np.packbits(packets.encode(1, 7, b"gr-otfs")).tobytes()
    assert hashlib.sha256(bits).hexdigest()[:16] == "709f70747d33a0d7"
    teeth = np.fft.fftshift(np.fft.fft(phy.burst(TESTBED, 1, np.zeros(16988))[36:548]))[65:448:2]
    signs = np.packbits([teeth.real < 0, teeth.imag < 0]).tobytes()
    assert hashlib.sha256(signs).hexdigest()[:16] == "748e4bd0858ad4de"


@pytest.mark.parametrize("code", phy.CODES)
def test_one_users_packet_never_passes_as_anothers(code):
    packets = phy.PacketFormat(SMALL, code)
    assert packets.decode(1, ratios(packets.encode(0, 0, b"mine"))) is None
    assert packets.decode(1, ratios(direct_bits(SMALL, code, 1, 0, b"mine", crc_user=0))) is None


def test_every_single_wrong_bit_is_caught_without_a_code():
    packets = phy.PacketFormat(SMALL, "none")
    soft = ratios(packets.encode(0, 3, b"x" * 100))
    for place in range(len(soft)):
        soft[place] *= -1
        assert packets.decode(0, soft) is None
        soft[place] *= -1


def test_soft_decisions_gain_over_hard_ones_at_any_scale():
    packets, rng = phy.PacketFormat(SMALL), np.random.default_rng(0)
    sent = ratios(packets.encode(0, 0, b"soft"))
    noisy = sent + 10 ** (-4.2 / 20) * rng.standard_normal((40, len(sent)))  # Eb/N0 of 4.2 dB
    for scale in (1e-20, 1, 1e20):
        assert sum(bool(packets.decode(0, scale * soft)) for soft in noisy) >= 38
    assert sum(bool(packets.decode(0, np.sign(soft))) for soft in noisy) <= 15


def test_damaged_blocks_are_counted():
    packets = phy.PacketFormat(TESTBED, "ldpc-1/2")
    soft = 4 * ratios(packets.encode(0, 0, b"blocks"))
    assert (packets.blocks, packets.decode_blocks(0, soft)) == (3, ((0, b"blocks"), 0))
    soft[-12000:] = 0
    assert packets.decode_blocks(0, soft) == (None, 1)
    assert packets.decode_blocks(0, 0 * soft) == (None, 3)


def test_interleaving_spreads_a_run_of_errors():
    packets = phy.PacketFormat(TESTBED)
    soft = ratios(packets.encode(0, 0, b"spread"))
    soft[10000:11500] *= -1
    assert packets.decode(0, soft) == (0, b"spread")


@pytest.mark.parametrize("code", phy.CODES)
@pytest.mark.parametrize("value", [0, 1, -1, np.nan, np.inf])
def test_constant_ratios_are_damaged(code, value):
    assert phy.PacketFormat(SMALL, code).decode(0, np.full(SMALL.bits_per_user, value)) is None


def test_a_false_length_is_damage_and_a_newer_version_is_refused_in_words():
    packets = phy.PacketFormat(SMALL, "none")
    assert packets.decode(0, ratios(direct_bits(SMALL, "none", 0, 0, b"", length=9999))) is None
    with pytest.raises(ValueError, match="newer than format version 3: upgrade"):
        packets.decode(0, ratios(direct_bits(SMALL, "none", 0, 0, b"", version=4)))


TINY = phy.Frame(
    delay_bins=12,
    doppler_bins=3,
    cp_length=1,
    guard_delay=1,
    pilot_delay=2,
    users=1,
    pilot_doppler=1,
    guard_doppler=1,
)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: phy.PacketFormat(TESTBED).encode(0, 0, bytes(2551)), "2551 bytes.*at most 2550"),
        (lambda: phy.PacketFormat(SMALL).encode(2, 0, b""), "user = 2.*0 to 1"),
        (lambda: phy.PacketFormat(SMALL).encode(0, -1, b""), "sequence = -1"),
        (lambda: phy.PacketFormat(SMALL).decode(0, np.zeros(5)), r"shape \(5,\)"),
        (lambda: phy.PacketFormat(SMALL, "ldpc"), "convolutional, none"),
        (lambda: phy.PacketFormat(TINY), "no room"),
        (lambda: phy.PacketFormat(TINY, "ldpc-1/3"), "no room"),
        (lambda: phy.burst_samples(TINY), "32 to"),
        (lambda: phy.burst(SMALL, 0, np.zeros(5)), r"shape \(5,\)"),
        (lambda: phy.burst(SMALL, -1, np.zeros(SMALL.samples)), "user = -1"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
