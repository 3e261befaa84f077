# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulation's outcome, as a table and as JSON."""

import dataclasses
import json
import math
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from .. import __version__, phy
from .uplink import Outcome, Settings

FORMAT_VERSION = 1


def describe(settings: Settings) -> list[str]:
    """Return the settings as a few lines."""
    frame, scenario = settings.frame, settings.scenario
    paths = (
        f"{_count(scenario.paths, 'path')} a user"
        if scenario.profile == "paper"
        else f"{str(scenario.profile).upper()} with {scenario.delay_spread_s * 1e9:g} ns spread"
    )
    if scenario.is_own:
        paths = f"paths of {getattr(scenario.profile, '__name__', scenario.profile)}"
    else:
        paths += f", {scenario.speed_kmh:g} km/h"
    array = _count(settings.antennas, "antenna" if scenario.calibrated else "uncalibrated antenna")
    receiver = ", ".join(f"{name} {value}" for name, value in settings.receiver.items())
    pilots = f"{frame.pilot} pilot" if frame.waveform == "otfs" else "OFDM"
    return [
        f"Frame     {frame.delay_bins} x {frame.doppler_bins} bins, {frame.modulation}, "
        f"{_count(frame.users, 'user')}, {pilots}, "
        f"pilot overhead {frame.pilot_overhead:.2%}"
        + (f", code {settings.code}" if settings.code else ""),
        f"Channel   {array}, {paths}, SNR {settings.snr_db:g} dB, seed {settings.seed}",
        f"Receiver  {receiver or 'the default'}",
    ]


def print_table(outcome: Outcome) -> None:
    table = Table(box=box.SIMPLE)
    perfect = ("BER,\nperfect CSI", "EVM (dB),\nperfect CSI")
    ber = "BER before\ndecoding" if outcome.settings.code else "BER"
    for heading in ("user", ber, perfect[0], "EVM (dB)", perfect[1], "NMSE (dB)"):
        table.add_column(heading, justify="right", overflow="fold")
    for user, scores in enumerate(zip(outcome.estimated, outcome.perfect, strict=True)):
        table.add_row(str(user), *_cells(*scores))
    table.add_row("all", *_cells(_total(outcome.estimated), _total(outcome.perfect)), style="bold")

    console = Console(highlight=False, markup=False, emoji=False)
    console.print("\n".join(describe(outcome.settings)), soft_wrap=True)
    console.print(table)
    if outcome.delivered:
        console.print(_packet_table(outcome))
    speed = _speed(outcome)
    console.print(
        f"{_count(outcome.frames, 'frame')}, {outcome.estimated[0].bits:,} bits a user, "
        f"in {outcome.elapsed_s:.1f} s: {speed['frames_per_s']:.1f} frames/s, "
        f"{speed['real_time_factor']:.2g} of real time\n"
        "(for the whole simulation: transmitters, channel, both receivers and scoring)",
        soft_wrap=True,
    )


def to_json(outcome: Outcome) -> str:
    """Return the settings and the scores. What is not a finite number is null."""
    settings = outcome.settings
    users = [_figures(*both) for both in zip(outcome.estimated, outcome.perfect, strict=True)]
    total = _figures(_total(outcome.estimated), _total(outcome.perfect))
    record = {
        "version": FORMAT_VERSION,
        "gr_otfs": __version__,
        "frame": settings.frame.to_dict(),
        "antennas": settings.antennas,
        "scenario": settings.scenario.to_stored(),
        "snr_db": _finite(settings.snr_db),
        "seed": settings.seed,
        "receiver": dict(settings.receiver),
        "frames": outcome.frames,
        "interrupted": outcome.interrupted,
        "pilot_overhead": settings.frame.pilot_overhead,
        "users": users,
        "all": total,
        "speed": _speed(outcome),
    }
    if outcome.delivered:
        record["code"] = settings.code
        for scores, both in zip([*users, total], _packet_figures(outcome), strict=True):
            scores.update(both[0])
            scores["perfect_csi"].update(both[1])
    return json.dumps(record, indent=2, default=repr) + "\n"


def _packet_figures(outcome: Outcome) -> list[list[dict[str, Any]]]:
    """Return each user's, then all users' together: with the estimator and with perfect CSI."""
    settings = outcome.settings
    rate = phy.packet_bit_rate(settings.frame, str(settings.code))

    def figures(delivered: int, sent: int) -> dict[str, Any]:
        return {
            "packets": sent,
            "lost_packets": sent - delivered,
            "per": 1 - delivered / sent,
            "goodput_bps": rate * delivered / outcome.frames,
        }

    rows = [[figures(count, outcome.frames) for count in both] for both in outcome.delivered]
    sent = outcome.frames * settings.frame.users
    return [*rows, [figures(sum(counts), sent) for counts in zip(*outcome.delivered, strict=True)]]


def _packet_table(outcome: Outcome) -> Table:
    table = Table(box=box.SIMPLE)
    for heading in ("user", "packets\nlost", "lost,\nperfect CSI", "goodput\n(Mbit/s)"):
        table.add_column(heading, justify="right", overflow="fold")
    names = [*map(str, range(outcome.settings.frame.users)), "all"]
    for name, both in zip(names, _packet_figures(outcome), strict=True):
        lost = (f"{each['lost_packets']} of {each['packets']}" for each in both)
        table.add_row(name, *lost, f"{both[0]['goodput_bps'] / 1e6:.2f}")
    return table


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _total(scores: Sequence[phy.Score]) -> phy.Score:
    return phy.Score(*map(sum, zip(*map(dataclasses.astuple, scores), strict=True)))


def _cells(estimated: phy.Score, perfect: phy.Score) -> list[str]:
    rates = [f"{score.ber:.2e}" if score.ber else "0" for score in (estimated, perfect)]
    return rates + [f"{db:.1f}" for db in (estimated.evm_db, perfect.evm_db, estimated.nmse_db)]


def _figures(estimated: phy.Score, perfect: phy.Score) -> dict[str, Any]:
    def detection(score: phy.Score) -> dict[str, Any]:
        counts = {"bits": score.bits, "bit_errors": score.bit_errors}
        return {**counts, "ber": _finite(score.ber), "evm_db": _finite(score.evm_db)}

    nmse_db = _finite(estimated.nmse_db)
    return {**detection(estimated), "nmse_db": nmse_db, "perfect_csi": detection(perfect)}


def _speed(outcome: Outcome) -> dict[str, float]:
    frames_per_s = outcome.frames / outcome.elapsed_s
    return {
        "elapsed_s": outcome.elapsed_s,
        "processor_s": outcome.processor_s,
        "frames_per_s": frames_per_s,
        "real_time_factor": frames_per_s * outcome.settings.frame.duration_s,
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
