# SPDX-License-Identifier: GPL-3.0-or-later
"""Diffuse channels, and the yardsticks for them. docs/receivers.md defines both.

streets.npz was traced with Sionna RT 2.2 in its Paris scene, whose map data is
© OpenStreetMap contributors.
"""

import numpy as np
from gnuradio.otfs import phy
from scipy.optimize import brentq
from scipy.special import logsumexp

from .uplink import DATA, TESTBED, uplink

# The delay spread in seconds, and the largest Doppler in Hz.
SPREADS = {"room": (50e-9, 5), "street": (300e-9, 270), "rail": (1e-6, 680)}
FASTEST = (300e-9, 1135)
STREETS = DATA.parents[1] / "examples/channels/streets.npz"
PLACES = (*SPREADS, "traced")


def scattered(frame, antennas, spread_s, doppler_hz, rng, taps=14, rays=12):
    """One user's channel of unit power: taps that fade as Jakes' do, from all around."""
    delays = rng.uniform(0, min(5 * spread_s, frame.guard_delay * frame.delay_bin_s), taps)
    delays = np.repeat(delays, rays)
    amplitudes = np.exp(-delays / spread_s / 2) * ([1, 1j] @ rng.normal(size=(2, taps * rays)))
    motion, direction = rng.uniform(0, 2 * np.pi, (2, taps * rays))
    return phy.Channel.from_plane_waves(
        frame,
        antennas,
        delays,
        doppler_hz * np.cos(motion),
        amplitudes / np.linalg.norm(amplitudes),
        np.degrees(direction),
    )


def traced(frame, antennas, drop):
    with np.load(STREETS) as file:
        users = zip(
            *(file[key][drop % 8] for key in ("delay_s", "doppler_hz", "gains")), strict=True
        )
    return [
        phy.Channel(frame, delays[used], dopplers[used], gains[used, :antennas])
        for delays, dopplers, gains in users
        for used in [gains.any(axis=1)]
    ][: frame.users]


def channels_of(place, index, frame=TESTBED, antennas=4):
    if place == "traced":
        return traced(frame, antennas, index)
    rng = np.random.default_rng([index, (*PLACES, "fastest").index(place)])
    spreads = FASTEST if place == "fastest" else SPREADS[place]
    return [scattered(frame, antennas, *spreads, rng) for _ in range(frame.users)]


def later(channels, frame, seconds):
    """The same rays when they have turned for that long, as channels of `frame`."""
    return [
        phy.Channel(frame, each.delay_s, each.doppler_hz, each.gains * turns[:, None])
        for each in channels
        for turns in [np.exp(2j * np.pi * each.doppler_hz * seconds)]
    ]


def in_a_row(place, count, lasting, frame=TESTBED, antennas=4, first_drop=0):
    """Yield the channels of each of `count` bursts. A drop lasts for `lasting` of them."""
    burst_s = phy.burst_samples(frame) / frame.sample_rate
    for index in range(count):
        if index % lasting == 0:
            drop = channels_of(place, first_drop + index // lasting, frame, antennas)
        yield later(drop, frame, index % lasting * burst_s)


def diffuse_uplink(place, index, frame=TESTBED, antennas=4):
    return uplink(frame, antennas, index, channels_of(place, index, frame, antennas))


def gram_matrices(channels):
    """Each cell's H^H H: (cells, users, users)."""
    responses = np.stack([channel.response() for channel in channels], axis=-1)
    responses = responses.reshape(len(responses), -1, len(channels)).swapaxes(0, 1)
    return responses.conj().swapaxes(1, 2) @ responses


def ideal_evm(grams, snr_db):
    """Each user's 1 / SINR behind a linear detector that knows the channel, with no Doppler."""
    inverses = np.linalg.inv(np.eye(grams.shape[-1]) + 10 ** (snr_db / 10) * grams)
    errors = np.einsum("cuu->u", inverses).real / len(grams)
    return errors / (1 - errors)


def evm_over_ideal_db(link, reception, snr_db):
    """(users,)"""
    errors = np.mean(abs(reception.symbols - link.symbols) ** 2, axis=1)
    return 10 * np.log10(errors / ideal_evm(gram_matrices(link.channels), snr_db))


def coded_uplink(place, index, snr_db, code="convolutional", frame=TESTBED, antennas=4):
    """One timed frame of full packets: (antennas, samples), and each user's payload."""
    return coded_frame(channels_of(place, index, frame, antennas), index, snr_db, code)


def coded_frame(channels, index, snr_db, code):
    frame = channels[0].frame
    packets, rng = phy.PacketFormat(frame, code), np.random.default_rng(index)
    payloads = [rng.bytes(packets.payload_bytes) for _ in range(frame.users)]
    sent = [
        phy.Transmitter(frame, user).transmit(packets.encode(user, index, payload))
        for user, payload in enumerate(payloads)
    ]
    return phy.propagate(frame, sent, channels, snr_db, 1, index), payloads


def stream(place, count, snr_db, code="convolutional", frame=TESTBED, antennas=4, lasting=1):
    """Bursts, `lasting` to a drop: (antennas, samples), and each user's bytes."""
    packets, rng = phy.PacketFormat(frame, code), np.random.default_rng(count)
    payloads = [
        [rng.bytes(packets.payload_bytes) for _ in range(count)] for _ in range(frame.users)
    ]
    longer = frame.replace(doppler_bins=frame.doppler_bins + 3)  # a frame as long as a burst
    pieces = []
    for index, channels in enumerate(in_a_row(place, count, lasting, frame, antennas)):
        sent = [
            phy.burst(frame, user, phy.Transmitter(frame, user).transmit(bits))
            for user in range(frame.users)
            for bits in [packets.encode(user, index, payloads[user][index])]
        ]
        pieces.append(phy.propagate(longer, sent, later(channels, longer, 0), snr_db, 1, index))
    return np.hstack(pieces), [b"".join(each) for each in payloads]


def bicm_capacity(bits_per_symbol, sinr):
    """The bits a symbol that Gray QAM's soft bits carry in Gaussian noise."""
    axis_bits = bits_per_symbol // 2
    index = np.arange(2**axis_bits)
    levels = (2 * index + 1 - len(index)) * np.sqrt(1.5 / (len(index) ** 2 - 1))
    noise, weights = np.polynomial.hermite.hermgauss(24)
    # (sent, noise, level)
    logs = -(((levels[:, None, None] - levels) * np.sqrt(sinr) + noise[:, None]) ** 2)
    total, capacity = logsumexp(logs, axis=2), bits_per_symbol
    for bit in range(axis_bits):
        labels = (index ^ index >> 1) >> bit & 1
        alike = logsumexp(logs, axis=2, b=(labels[:, None] == labels)[:, None])
        capacity -= 2 * np.mean((total - alike) @ weights) / np.sqrt(np.pi) / np.log(2)
    return capacity


def linear_limit_db(frame, channels, code):
    """The SNR that a perfect code behind the ideal linear detector needs, for every user."""
    rate = 8 * phy.PacketFormat(frame, code).payload_bytes / frame.data_cells
    sinr = 10 ** (
        brentq(lambda db: bicm_capacity(frame.bits_per_symbol, 10 ** (db / 10)) - rate, -20, 40)
        / 10
    )
    grams = gram_matrices(channels)[::7]
    return brentq(lambda db: ideal_evm(grams, db).max() * sinr - 1, -30, 60, xtol=0.01)


def margin_db(receiver, place, index):
    """The SNR at which all of a drop's packets begin to arrive, and that less its linear limit."""
    frame, antennas = receiver.frame, receiver.antennas
    clean, payloads = coded_uplink(place, index, np.inf, receiver.code, frame, antennas)
    limit = linear_limit_db(frame, channels_of(place, index, frame, antennas), receiver.code)
    low, high = limit - 6, limit + 10
    while high - low > 0.07:
        middle = (low + high) / 2
        packets = receiver.receive(phy.add_noise(frame, clean, middle, 1, index)).packets
        low, high = (low, middle) if packets == [(index, p) for p in payloads] else (middle, high)
    return (low + high) / 2, (low + high) / 2 - limit
