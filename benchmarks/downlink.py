# SPDX-License-Identifier: GPL-3.0-or-later
"""Users that lock to the downlink, on `testbed`.

    ./run python benchmarks/downlink.py [lock] [loss] [events] [cost]

All four take about ten minutes. The exit status is 1 if a target is missed.
examples/ip_link.py measures ping and iperf3.
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from floor import cores, fft_floor, machine, processor_s, report, run_parts
from gnuradio.otfs import _kernels, phy
from gnuradio.otfs.duplex.terms import LEAD_S
from gnuradio.otfs.duplex.user import UserEnd
from gnuradio.otfs.phy.air.radio import RadioSettings
from receiver import TESTBED
from support.cell import BACKOFF_DB, Cell, hard_drop

SIZES = ((2, 4), (4, 8))  # users, antennas
CODE = "ldpc-1/2"


def each(work: Any, cases: list[tuple[Any, ...]]) -> list[Any]:
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(work, *zip(*cases, strict=True)))


def lock_time_s(users: int, antennas: int, seed: int) -> float:
    profile = {"profile": "tdl-c", "delay_spread_s": 300e-9} if seed % 10 == 9 else {}
    cell = Cell(
        TESTBED.replace(users=users), antennas, busy=False, **hard_drop(users, seed), **profile
    )
    return cell.run(2.01, cell.all_locked)


def lock() -> bool:
    met = True
    for users, antennas in SIZES:
        times = np.array(each(lock_time_s, [(users, antennas, seed) for seed in range(20)]))
        measured = (
            f"{sum(times <= 2)} of 20; median {np.median(times):.2f} s, at most {max(times):.2f}"
        )
        met &= report(f"locked within 2 s, {users} users", measured, "19", sum(times <= 2) >= 19)
    return met


def locked_loss(users: int, antennas: int, seed: int, snr_db: float) -> float:
    options = {**hard_drop(users, seed), "power_db": 0, "snr_db": snr_db}
    options["downlink_snr_db"] = 10  # a user's one antenna lacks the gain that the array has
    cell = Cell(TESTBED.replace(users=users), antennas, busy=False, retries=0, **options)
    cell.run(2, cell.all_locked)
    cell.start_sending()
    return cell.lost_share(range(users), 0.6 / users)


def cabled_loss(users: int, antennas: int, seed: int, snr_db: float) -> float:
    """The same paths and hardware, with one reference for all users."""
    frame, count = TESTBED.replace(users=users), 240 // users
    radio = _kernels.VirtualRadio(
        frame, RadioSettings(frame, antennas, seed=seed, snr_db=snr_db, speed_kmh=300)
    )
    synchroniser, modem = phy.Synchroniser(frame, antennas, track=True), phy.Modem(frame)
    receiver, packets = (
        phy.PacketReceiver(frame, antennas, CODE, track=True),
        phy.PacketFormat(frame, CODE),
    )
    got = set()
    for number in range(count + 1):
        sent = [
            phy.burst(frame, u, phy.Transmitter(frame, u).transmit(packets.encode(u, number, b"")))
            for u in range(users)
        ]
        for _, samples in radio.exchange(np.array(sent) * (number < count)):
            for burst in synchroniser.push(samples):
                out = receiver.receive(modem.cells_to_samples(burst.cells))
                got |= {
                    (user, packet.sequence) for user, packet in enumerate(out.packets) if packet
                }
    return 1 - len(got) / count / users


def snr_for_one_percent(lost_share: Any, users: int, antennas: int, snr_db: float) -> float:
    """Step by 0.5 dB until 1% lies between two steps, and interpolate the loss's logarithm."""

    def lost(at_db: float) -> float:
        share = np.mean(each(lost_share, [(users, antennas, seed, at_db) for seed in range(4)]))
        report(f"  {lost_share.__name__}, {at_db} dB", f"{share:.2%}")
        return max(float(share), 5e-4)

    before = lost(snr_db)
    step = 0.5 if before >= 0.01 else -0.5
    while abs(snr_db) < 12:
        after = lost(snr_db + step)
        if (after >= 0.01) != (before >= 0.01):
            return snr_db + step * math.log(0.01 / before) / math.log(after / before)
        before, snr_db = after, snr_db + step
    return math.inf


def loss() -> bool:
    met = True
    for users, antennas in SIZES:
        cabled = snr_for_one_percent(
            cabled_loss, users, antennas, 1 - 10 * math.log10(antennas / 4) // 1
        )
        locked = snr_for_one_percent(locked_loss, users, antennas, math.floor(2 * cabled) / 2)
        measured = f"{locked:.2f} dB, against {cabled:.2f} dB"
        met &= report(
            f"SNR for 1% lost, {users} users", measured, "within 0.5 dB", locked - cabled <= 0.5
        )
    return met


def upsets(users: int, antennas: int, seed: int) -> tuple[float, float, float]:
    """Return the others' worst loss, how long a shadowed user sends, and the time to return."""
    cell = Cell(TESTBED.replace(users=users), antennas, **hard_drop(users, seed))
    strongest = int(np.argmax([each.path_powers.sum() for each in cell.air.truth.channels]))
    others = [user for user in range(users) if user != strongest]
    cell.run(2, cell.all_locked)
    cell.restart_user(strongest)
    worst = cell.lost_share(others, 1)
    cell.air.users[strongest].shadowed, since_s = True, cell.air.now_s
    worst = max(worst, cell.lost_share(others, 0.3))
    last_s = max(time_s for time_s, user, _, packet in cell.heard if user == strongest and packet)
    cell.air.users[strongest].shadowed = False
    cell.station.restart(cell.air.now_s)
    back_s = cell.run(0.5) + cell.run(5, cell.all_locked)
    return worst, last_s + cell.terms.schedule.slot_s - since_s, back_s


def events() -> bool:
    met = True
    for users, antennas in SIZES:
        lost, silent_s, back_s = np.max(
            each(upsets, [(users, antennas, seed) for seed in (0, 1)]), 0
        )
        met &= report(f"the others' loss, {users} users", f"{lost:.2%}", "1%", lost <= 0.01)
        met &= report(
            "  silent after the downlink's loss", f"{silent_s:.3f} s", "0.2 s", silent_s <= 0.2
        )
        met &= report(
            "  back after a restart that takes 0.5 s", f"{back_s:.2f} s", "3 s", back_s <= 3
        )
    return met


def cost() -> bool:
    """Replay what a user's device has received, to an end that sends no data."""
    met = True
    for name, user, loaded in (
        ("beacons alone", 0, False),
        ("full of data", 0, True),
        ("too fast for it", 1, True),
    ):
        cell, heard = Cell(TESTBED, busy=False, snr_db=35, power_db=[0, -30]), []
        cell.run(2, cell.all_locked)
        advance = cell.end(user).advance
        cell.end(user).advance = lambda *piece, a=advance, h=heard: h.append(piece) or a(*piece)
        for _ in range(200):
            if loaded:
                cell.station.end.outboxes[0].put(bytes(10_000))
            cell.run(0.004)
        air_s = sum(len(samples) for _, samples in heard) / TESTBED.sample_rate
        ends = [UserEnd(cell.terms, user, LEAD_S, BACKOFF_DB) for _ in range(2)]
        with cores(1), fft_floor(TESTBED, 4) as floor:
            seconds = processor_s(lambda e=ends, h=heard: [end.advance(*p) for end in e for p in h])
        share = seconds / len(ends) / air_s
        floors = share * cell.terms.schedule.slot_s / floor.mean_s
        mbit_s = 8e-6 * sum(map(len, cell.end(0).received)) / air_s
        measured = f"{floors:.1f} floors a slot, {share:.2f} of a core, at {mbit_s:.1f} Mbit/s"
        met &= report(f"the downlink at a user, {name}", measured, "0.5", share <= 0.5)
    return met


if __name__ == "__main__":
    print(machine())
    sys.exit(run_parts(__doc__, lock, loss, events, cost))
