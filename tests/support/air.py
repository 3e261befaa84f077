# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets through the air in plain NumPy, for the tests of the link.

It shares nothing with the virtual radio: delays and the clock error are evaluated from the
spectrum of the whole stream.
"""

import numpy as np
import scipy.fft
import scipy.signal
from gnuradio.otfs import phy

TESTBED = phy.Frame.load("testbed")
SMALL = TESTBED.replace(
    delay_bins=96, fft_length=128, doppler_bins=15, cp_length=9, guard_delay=9, pilot_delay=14,
    pilot_doppler=5, guard_doppler=5, subcarrier_spacing=60e3,
)  # fmt: skip


def gold(initial, count):
    """3GPP TS 38.211 section 5.2.1."""
    first, second = [1] + [0] * 30, [(initial >> i) & 1 for i in range(31)]
    for n in range(1600 + count):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    return (np.array(first) ^ second)[1600 : 1600 + count]


def payload(frame, user, sequence, code="convolutional"):
    """A full payload that its user and sequence number fix."""
    size = frame.bits_per_user // (8 if code == "none" else 16) - 13
    return np.random.default_rng([user, sequence]).bytes(size)


def bursts(frame, count, code="convolutional", gap=0):
    """Every user's bursts, each followed by `gap` zeros: (users, samples)."""
    packets = phy.PacketFormat(frame, code)
    streams = np.zeros((frame.users, count, phy.burst_samples(frame) + gap), np.complex64)
    for user in range(frame.users):
        transmitter = phy.Transmitter(frame, user)
        for sequence in range(count):
            bits = packets.encode(user, sequence, payload(frame, user, sequence, code))
            burst = phy.burst(frame, user, transmitter.transmit(bits))
            streams[user, sequence, : len(burst)] = burst
    return streams.reshape(frame.users, -1)


def draw_paths(frame, antennas=4, seed=0, delays=(0, 2.3, 7.6), doppler_hz=500):
    """For each user, (delay in bins, Doppler, gains) of paths whose powers sum to 1."""
    rng = np.random.default_rng(seed)
    size = np.sqrt(1 / len(delays))
    return [
        [
            (delay, doppler_hz * rng.uniform(-1, 1), size * turn(rng.random(antennas)))
            for delay in delays
        ]
        for _ in range(frame.users)
    ]


def turn(cycles):
    return np.exp(2j * np.pi * cycles)


def through_air(
    frame, sent, paths=None, *, snr_db=25, lead=700, ppm=0, late=(), off_hz=(), gain_db=(), seed=0
):
    """Return (antennas, samples). `late` (samples), `off_hz` and `gain_db` are for each user."""
    paths = paths or draw_paths(frame, seed=seed)
    size = scipy.fft.next_fast_len(lead + sent.shape[1] + max([0, *map(int, late)]) + 200)
    frequencies, times = np.fft.fftfreq(size), np.arange(size) / frame.sample_rate
    received = np.zeros((len(paths[0][0][2]), size), complex)
    for user, stream in enumerate(sent):
        delay, offset, level = (dict(enumerate(x)).get(user, 0) for x in (late, off_hz, gain_db))
        spectrum = scipy.fft.fft(stream, size) * 10 ** (level / 20)
        for bins, doppler, gains in paths[user]:
            samples = lead + delay + bins * frame.fft_length / frame.delay_bins
            echo = scipy.fft.ifft(spectrum * turn(-frequencies * samples))
            received += np.outer(gains, echo * turn((doppler + offset) * times))
    if ppm:
        received = _with_fast_transmitters(frame, received, 1e-6 * ppm)
    return (received + noise(frame, received.shape, snr_db, seed)).astype(np.complex64)


def _with_fast_transmitters(frame, received, error):
    size = received.shape[1]
    index = np.arange(size)
    spectrum = np.fft.fftshift(scipy.fft.fft(received), axes=1) / size
    resampled = scipy.signal.czt(spectrum, w=turn((1 + error) / size))
    carrier = error * frame.carrier_frequency / frame.sample_rate
    return resampled * turn(index * (carrier - (size // 2) * (1 + error) / size))


def noise(frame, shape, snr_db, seed=0):
    variance = 10 ** (-snr_db / 10) * frame.fft_length / frame.delay_bins
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(np.sqrt(variance / 2))


def tone(frame, shape, hz, power_db, seed=0):
    """A steady tone, with a phase of its own at each antenna."""
    phases = turn(np.random.default_rng(seed).random(shape[0]))
    wave = turn(hz / frame.sample_rate * np.arange(shape[1]))
    return (10 ** (power_db / 20) * np.outer(phases, wave)).astype(np.complex64)


def find(frame, received, **settings):
    synchroniser = phy.Synchroniser(frame, len(received), **settings)
    return synchroniser.push(received) + synchroniser.finish()


def receive(frame, found, code="convolutional"):
    """Return each user's delivered sequence numbers, and the worst true EVM among them in dB."""
    packets, modem = phy.PacketFormat(frame, code), phy.Modem(frame)
    receiver = phy.Receiver(frame, len(found[0].cells)) if found else None
    delivered, worst = [[] for _ in range(frame.users)], -np.inf
    for burst in found:
        out = receiver.receive(modem.cells_to_samples(burst.cells))
        for user in range(frame.users):
            if packet := packets.decode(user, out.soft_bits[user]):
                assert packet.payload == payload(frame, user, packet.sequence, code)
                delivered[user].append(packet.sequence)
                sent = phy.map_bits(frame, packets.encode(user, *packet))
                worst = max(worst, 10 * np.log10(np.mean(abs(out.symbols[user] - sent) ** 2)))
    return delivered, worst
