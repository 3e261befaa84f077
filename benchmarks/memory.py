# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver that remembers, on frames in a row whose channel is replaced every 20 frames.

    ./run python benchmarks/memory.py [receiver] [decode] [band] [speed] [flat]

With no name it runs them all, in about five minutes. `decode` and `band` need two idle cores.
The exit status is 1 if a target is missed.
"""

import functools
import os
import sys
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from diffuse import ANTENNAS, timed_decode
from floor import cores, fft_floor, machine, processor_s, report, run_parts
from gnuradio.otfs import phy
from receiver import TESTBED
from support import diffuse

CODE = "ldpc-1/2"
LASTING = 20  # frames
FRAMES = 6 * LASTING


def clean_row(place: str, frame: phy.Frame, antennas: int) -> tuple[list[Any], list[Any]]:
    """Return each frame's channels, and its samples without noise."""
    row = list(diffuse.in_a_row(place, FRAMES, LASTING, frame, antennas))
    return row, [diffuse.coded_frame(each, i, np.inf, CODE)[0] for i, each in enumerate(row)]


def receiver() -> bool:
    met = True
    for place, most in (("street", 16), ("rail", 20)):
        clean = clean_row(place, TESTBED, ANTENNAS)[1]
        frames = [phy.add_noise(TESTBED, each, 20, 1, i) for i, each in enumerate(clean)]
        for track in (False, True):
            receive = phy.PacketReceiver(TESTBED, ANTENNAS, CODE, track=track).receive
            receive(frames[-1])
            with cores(1), fft_floor(TESTBED, ANTENNAS) as floor:
                seconds = [processor_s(functools.partial(receive, each)) for each in frames * 20]
            floors = np.array(seconds) / floor.mean_s
            bits = 8 * TESTBED.users * phy.PacketFormat(TESTBED, CODE).payload_bytes
            met &= report(
                f"phy.PacketReceiver, {place}, track={track}",
                f"{floors.mean():.1f} floors, 99% under {np.percentile(floors, 99):.0f}, "
                f"{bits / np.mean(seconds) / 1e6:.0f} Mbit/s",
                f"{most} floors" * track,
                not track or floors.mean() <= most,
            )
    return met


def one_user() -> Any:
    packets, transmitter = phy.PacketFormat(TESTBED, CODE), phy.Transmitter(TESTBED, 0)
    payloads = np.random.default_rng(0).bytes
    bursts = [
        phy.burst(TESTBED, 0, transmitter.transmit(bits))
        for index in range(FRAMES)
        for bits in [packets.encode(0, index, payloads(packets.payload_bytes))]
    ]
    return np.stack([np.hstack(bursts)] * ANTENNAS)


def decode() -> bool:
    street, traced = (
        diffuse.stream(place, FRAMES, 20, CODE, lasting=LASTING)[0]
        for place in ("street", "traced")
    )
    interferer = functools.partial(phy.other_station, TESTBED, *street.shape, "steady", 10)
    met = True
    for what, samples, users, most in (
        ("street", street, 2, 32),
        ("traced", traced, 2, 40),
        ("one user on identical antennas", one_user(), 1, 25),
        ("a steady interferer", street + interferer(), 2, 60),
        ("the same with echoes of 300 ns", street + interferer(3e-7), 2, 60),
    ):
        floors, lost, busy, factor = timed_decode(samples, CODE, 12, users=users)
        least_busy = 0.85 * (what == "street")
        met &= report(
            f"decode, {what}",
            f"{floors:.1f} floors, {lost:.1%} lost, cores {busy:.0%} busy, "
            f"{factor:.2f} of real time",
            f"{most} floors, none lost" + ", 85% busy" * bool(least_busy),
            floors <= most and not lost and busy >= least_busy,
        )
    return met


def band() -> bool:
    """`testbed` with more subcarriers of the same spacing, and guards of the same duration."""
    widened = ("delay_bins", "fft_length", "cp_length", "pilot_delay", "guard_delay")
    for times in (2, 3, 4):
        frame = TESTBED.replace(**{name: times * getattr(TESTBED, name) for name in widened})
        samples = diffuse.stream("street", 2 * LASTING, 20, CODE, frame, lasting=LASTING)[0]
        _, lost, _, factor = timed_decode(samples, CODE, 12, frame)
        what = f"decode, {frame.bandwidth / 1e6:.1f} MHz at {frame.sample_rate / 1e6:.2f} MS/s"
        report(what, f"{factor:.2f} of real time, {lost:.1%} lost")
    return True


def needed_db(frame: phy.Frame, row: list[Any], clean: list[Any], track: bool) -> Any:
    """Return the SNRs at which half, and a tenth, of the frames lose a packet.

    Both count from each drop's mean linear limit.
    """
    limits = [diffuse.linear_limit_db(frame, channels, CODE) for channels in row]
    limits_db = np.reshape(limits, (-1, LASTING)).mean(axis=1).repeat(LASTING)
    offsets_db, lost = np.arange(-4, 8, 0.5), []
    for offset_db in offsets_db:
        receive = phy.PacketReceiver(frame, len(clean[0]), CODE, track=track).receive
        noisy = (
            phy.add_noise(frame, each, limits_db[i] + offset_db, 1, i)
            for i, each in enumerate(clean)
        )
        lost.append(np.mean([None in receive(each).packets for each in noisy]))
        if lost[-1] < 0.1:
            break
    return np.interp([-0.5, -0.1], -np.minimum.accumulate(lost), offsets_db[: len(lost)])


def speed() -> bool:
    """The SNR that OTFS needs over OFDM without memory, as release 0.1 had it."""
    met = True
    for antennas in (2, 1):
        for place in ("rail", "fastest"):
            needed = {}
            for waveform in ("ofdm", "otfs"):
                frame = TESTBED.replace(users=antennas, waveform=waveform)
                row = clean_row(place, frame, antennas)
                for track in (False, True):
                    needed[waveform, track] = needed_db(frame, *row, track)
            baseline = needed.pop(("ofdm", False))
            for (waveform, track), snrs_db in needed.items():
                half, tenth = snrs_db - baseline
                target = "+0.3 dB" * (track and waveform == "otfs")
                met &= report(
                    f"{antennas} x {antennas}, {place}, {waveform}, track={track}",
                    f"{half:+.2f} dB at 50% lost, {tenth:+.2f} dB at 10%",
                    target,
                    not target or max(half, tenth) <= 0.3,
                )
    return met


def flat() -> bool:
    def resident_mb() -> float:
        return (
            int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6
        )

    samples = diffuse.stream("street", 2 * LASTING, 20, CODE, lasting=LASTING)[0]
    synchroniser, modem = phy.Synchroniser(TESTBED, ANTENNAS, track=True), phy.Modem(TESTBED)
    receive, sizes = phy.PacketReceiver(TESTBED, ANTENNAS, CODE, track=True).receive, []
    for _ in range(200):
        for burst in synchroniser.push(samples):
            receive(modem.cells_to_samples(burst.cells))
        sizes.append(resident_mb())
    measured = f"{sizes[99]:.0f} MB after 4,000 bursts, {sizes[-1]:.0f} MB after 8,000"
    return report("resident memory", measured, "flat", sizes[-1] < sizes[99] + 1)


if __name__ == "__main__":
    print(machine())
    sys.exit(run_parts(__doc__, receiver, decode, band, speed, flat))
