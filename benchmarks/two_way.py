# SPDX-License-Identifier: GPL-3.0-or-later
"""Retransmission and the choice of rates, for two users and four antennas on `narrow`.

    ./run python benchmarks/two_way.py [files] [rates] [swing] [unequal] [clean] [flood]

All take about 15 minutes. Times are those of the simulated air, so a busy host changes nothing.
The exit status is 1 if a target is missed. benchmarks/ip.py has the targets for IP.
"""

import os
import sys
import tempfile
import tracemalloc
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from floor import machine, report, run_parts
from gnuradio.otfs import phy
from gnuradio.otfs.duplex.schedule import CYCLE_SLOTS, WINDOW_SLOTS
from gnuradio.otfs.duplex.traffic import FileFeed
from support.cell import NARROW, Cell

USERS = (0, 1)
SETTLING_S = 0.3
SWING = {"swing_db": [20, 0], "swing_period_s": 2}


def files() -> bool:
    met = True
    faults: dict[str, dict[str, Any]] = {
        "20% of bursts lost each way": {"uplink_loss": 0.2, "downlink_loss": 0.2},
        "5 overflows a second": {"overflows_per_s": 5},
    }
    data = np.random.default_rng(0).bytes(300_000)
    pdus = [data[place : place + 1000] for place in range(0, 30_000, 1000)]
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        for name, options in faults.items():
            whole = []
            for seed, code in enumerate(["ldpc-1/2", "auto"] * 3):
                cell = Cell(code=code, busy=False, seed=seed, **options)
                ends = [cell.end(user) for user in USERS]
                for end in ends:
                    end.file = FileFeed(file.name)
                    cell.station.end.outboxes[end.user].most_bytes = len(data)
                    for pdu in pdus:
                        cell.station.end.outboxes[end.user].put(pdu)
                cell.run(20, lambda e=ends: all(x.finished and len(x.received) == 30 for x in e))
                whole += [b"".join(cell.pdus[end.user]) == data for end in ends]
                whole += [list(end.received) == pdus for end in ends]
            measured = f"{sum(whole)} of {len(whole)} whole"
            met &= report(f"files both ways, {name}", measured, "all", all(whole))
    return met


def goodputs(rate: int | None, seconds: float, **options: Any) -> tuple[np.ndarray, list[int]]:
    """Return each user's Mbit/s, and the rate that it ends with. A rate of None is "auto".

    A fixed rate sends nothing twice and counts every byte that arrives, so it never waits.
    """
    frame, code, retries = NARROW, "auto", {}
    if rate is not None:
        frame, code = NARROW.replace(modulation=phy.RATES[rate][0]), phy.RATES[rate][1]
        retries = {"retries": 0}
    # A user's one antenna lacks the gain that the array has.
    options.setdefault("downlink_snr_db", max(options["snr_db"], 10))
    cell = Cell(frame, code=code, busy=False, **retries, **options)
    cell.run(3, cell.all_locked)
    cell.start_sending()
    cell.run(SETTLING_S)
    cell.pdus.clear()
    seconds = cell.run(seconds)
    counts = [sum(map(len, cell.pdus[user])) for user in USERS]
    return 8e-6 * np.array(counts) / seconds, [cell.end(user).rate for user in USERS]


def best_fixed(first: int, users: slice, seconds: float, **options: Any) -> tuple[float, int]:
    """Return the best mean goodput and its rate. It goes each way until two rates are worse."""
    found = {first: float(goodputs(first, seconds, **options)[0][users].mean())}
    for step in (-1, 1):
        rate, worse = first + step, 0
        while 0 <= rate < len(phy.RATES) and worse < 2:
            if step < 0 and ceiling(rate) < max(found.values()):
                break
            found[rate] = float(goodputs(rate, seconds, **options)[0][users].mean())
            worse += found[rate] < max(found.values())
            rate += step
    best = max(found, key=found.__getitem__)
    return found[best], best


def ceiling(rate: int) -> float:
    """Return the Mbit/s of full packets in all of a user's slots, with no head of a segment."""
    slots = 1 - (WINDOW_SLOTS - 1 / NARROW.users) / CYCLE_SLOTS
    slot_s = Cell(busy=False).terms.schedule.slot_s
    return 8e-6 * phy.MarkedFormat(NARROW, rate).payload_bytes * slots / slot_s


def compare(name: str, least: float, users: slice, seconds: float, **options: Any) -> bool:
    mbit_s, last_rates = goodputs(None, seconds, **options)
    auto = float(mbit_s[users].mean())
    fixed, rate = best_fixed(min(last_rates[users]), users, seconds, **options)
    measured = f"{auto / fixed:.2f}: {auto:.2f} against {fixed:.2f} Mbit/s, {phy.RATES[rate]}"
    return report(name, measured, f"{least}", auto >= least * fixed)


def rates() -> bool:
    cases = [(speed, snr) for speed in (3, 300) for snr in range(-3, 31, 3)]
    met = [
        compare(
            f"auto over the best fixed rate, {speed} km/h, {snr} dB",
            *(0.85, slice(2), 1.0),
            **{"snr_db": snr, "speed_kmh": speed, "seed": seed},
        )
        for seed, (speed, snr) in enumerate(cases, 100)
    ]
    return all(met)


def swing() -> bool:
    met = [
        compare(
            f"the same for a swing from {snr} to {snr - 20} dB, {speed} km/h",
            *(1.3, slice(1), 4.0),
            **{"snr_db": snr, "speed_kmh": speed, "seed": seed, **SWING},
        )
        for seed, (speed, snr) in enumerate([(300, 20), (3, 20), (300, 25)], 200)
    ]
    return all(met)


def unequal() -> bool:
    """What power control and a much stronger neighbour leave to a weak user."""
    for weak_db in (0, 10):
        equal = goodputs(None, 1, snr_db=weak_db)[0]
        both = goodputs(None, 1, snr_db=35, power_db=[0, weak_db - 35], downlink_snr_db=20)[0]
        report(
            f"users at 35 and {weak_db} dB",
            f"{both[0]:.2f} and {both[1]:.2f} Mbit/s; {equal[1]:.2f} beside an equal",
        )
    return True


def clean() -> bool:
    met = True
    for code in ("convolutional", "ldpc-1/2"):
        cell = Cell(code=code)
        cell.run(1)
        cell.pdus.clear()
        first = len(cell.heard)
        cell.run(1)
        packets = sum(packet is not None for *_, packet in cell.heard[first:])
        full = packets * phy.PacketFormat(NARROW, code).payload_bytes
        cost = 1 - sum(len(pdu) for user in USERS for pdu in cell.pdus[user]) / full
        met &= report(f"less goodput than plain packets, {code}", f"{cost:.1%}", "3%", cost <= 0.03)
    return met


def flood() -> bool:
    """Both directions of both users get more than they can carry. Then user 1 vanishes."""
    cell = Cell(code="auto", busy=False)

    def run(seconds: float) -> tuple[int, int, int]:
        up = down = 0
        for _ in range(round(seconds / 0.01)):
            for outbox in (cell.end(0).outbox, cell.end(1).outbox, *station.outboxes.values()):
                for _ in range(20 * (outbox is not station.outboxes[255])):
                    outbox.put(os.urandom(1400))
            cell.run(0.009)
            up, down = up + len(cell.pdus[0]), down + len(cell.end(0).received)
            for kept in (cell.pdus, cell.heard, cell.end(0).received, cell.end(1).received):
                kept.clear()
        return up, down, tracemalloc.get_traced_memory()[0]

    station = cell.station.end
    tracemalloc.start()
    run(1.5)
    before, later = run(2), run(2)
    cell.air.users[1].shadowed = True
    vanished, _, gone = run(2), run(2), run(2)
    tracemalloc.stop()
    met = True
    for name, first, last in (("a flood", before, later), ("a user gone", vanished, gone)):
        growth = (last[2] - first[2]) / 1e6
        met &= report(
            f"growth of Python's memory, {name}", f"{growth:+.2f} MB", "0.5", growth < 0.5
        )
    for index, name in enumerate(("uplink", "downlink")):
        share = vanished[index] / later[index]
        met &= report(
            f"the other's {name} as a user vanishes", f"{share:.2f}", "0.98", share >= 0.98
        )
    return met


if __name__ == "__main__":
    print(machine())
    sys.exit(run_parts(__doc__, files, rates, swing, unequal, clean, flood))
