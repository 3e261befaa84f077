# SPDX-License-Identifier: GPL-3.0-or-later
"""A point's trials, when it has enough, and what they show."""

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..phy import decibels
from .trial import PacketTrial, Trial

CONFIDENCE = 0.95
_MEANS = ("bit_errors", "evm", "spectral_efficiency", "nmse", "bound", "estimator_s", "receiver_s")


class Tally:
    """Counts frames 0, 1, 2 and so on, up to the first at which the point may stop.

    So the result is the same in whatever order the trials arrive, and however many come too late.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._most, self._least, self._max_errors = (
            int(settings[key]) for key in ("frames", "min_frames", "max_errors")
        )
        self._coded = "code" in settings
        self._max_lost = int(settings.get("max_lost_packets", 0))
        self._of_packets = {name: array("d") for name in PacketTrial._fields}
        self.lost_packets = 0
        self._early: dict[int, Trial] = {}
        self._of_frames = {name: array("d") for name in _MEANS}
        self._nmse_of_users = array("d")
        self.frames = self.bits = self.bit_errors = self.faults = self.missed = 0
        self._sync = bool(settings.get("sync"))
        self.first_fault = ""

    @property
    def done(self) -> bool:
        enough = self._progress() >= 1 and self.frames >= self._least
        return enough or self.frames >= self._most

    @property
    def expected_frames(self) -> int:
        """How many frames it will have in the end, at the error rate so far."""
        if self.done:
            return self.frames
        if not self._progress():
            return self._most
        return min(max(math.ceil(self.frames / self._progress()), self._least), self._most)

    def wants(self, frame_index: int) -> bool:
        ahead = self.frames <= frame_index < self._most
        return ahead and not self.done and frame_index not in self._early

    def add(self, frame_index: int, trial: Trial) -> None:
        if self.wants(frame_index) and self._coded == (trial.packets is not None):
            self._early[frame_index] = trial
        while not self.done and self.frames in self._early:
            self._count(self._early.pop(self.frames))

    def scores(self) -> dict[str, Any]:
        """Return the columns of results.csv. What was not measured is NaN."""
        median = float(np.median(self._nmse_of_users)) if self._nmse_of_users else math.nan
        return {
            "frames_run": self.frames,
            "bits": self.bits,
            "bit_errors": self.bit_errors,
            **_columns("ber", error_rate(self._of_frames["bit_errors"], self.bits)),
            **self._in_decibels("nmse"),
            "nmse_median_db": decibels(median),
            **self._in_decibels("bound"),
            **self._in_decibels("evm"),
            **self._linear("spectral_efficiency"),
            **(self._packet_scores() if self._coded else {}),
            **({"missed_bursts": self.missed} if self._sync else {}),
            **({"faults": self.faults} if self.faults else {}),
        }

    def times(self) -> dict[str, Any]:
        """Return the columns of timing.csv."""
        return {**self._linear("estimator_s"), **self._linear("receiver_s")}

    def _progress(self) -> float:
        """Return the share that it has of the errors, or the lost packets, at which it stops."""
        limits = ((self.bit_errors, self._max_errors), (self.lost_packets, self._max_lost))
        return max(count / limit if limit else 0 for count, limit in limits)

    def _packet_scores(self) -> dict[str, Any]:
        each = self._of_packets
        totals = {name: int(sum(each[name])) for name in ("sent", "blocks", "lost_blocks")}
        per, per_low, per_high = error_rate(each["lost"], totals["sent"])
        full_rate = each["bit_rate"][0] if self.frames else math.nan
        goodput = tuple(full_rate * (1 - lost) for lost in (per, per_high, per_low))
        return {
            "packets": totals["sent"],
            "lost_packets": self.lost_packets,
            **_columns("per", (per, per_low, per_high)),
            "blocks": totals["blocks"],
            "lost_blocks": totals["lost_blocks"],
            **_columns("bler", error_rate(each["lost_blocks"], totals["blocks"])),
            **_columns("goodput_bps", goodput),
            **_columns("mean_passes", mean_interval(each["passes"])),
        }

    def _count(self, trial: Trial) -> None:
        if trial.packets is not None:
            self.lost_packets += trial.packets.lost
            for series, value in zip(self._of_packets.values(), trial.packets, strict=True):
                series.append(value)
        self.frames += 1
        self.missed += trial.missed
        self.faults += bool(trial.fault)
        self.first_fault = self.first_fault or trial.fault
        self.bits += trial.bits
        self.bit_errors += trial.bit_errors
        self._nmse_of_users.extend(trial.nmse)
        mean_nmse = sum(trial.nmse) / len(trial.nmse) if trial.nmse else None
        values = {**trial._asdict(), "nmse": mean_nmse, "evm": None if trial.missed else trial.evm}
        for name, series in self._of_frames.items():
            if values[name] is not None:
                series.append(values[name])

    def _linear(self, name: str) -> dict[str, float]:
        return _columns(name, mean_interval(self._of_frames[name]))

    def _in_decibels(self, name: str) -> dict[str, float]:
        return _columns(f"{name}_db", tuple(map(decibels, mean_interval(self._of_frames[name]))))


def error_rate(errors_of_frames: "array[float]", count: int) -> tuple[float, float, float]:
    """Return the share of `count` bits, blocks or packets that failed, and its interval."""
    from scipy.special import betaincinv

    errors = sum(errors_of_frames)
    if not count:
        return (math.nan,) * 3
    if not errors:
        return 0.0, 0.0, -math.expm1(math.log(1 - CONFIDENCE) / count)
    # Errors come in bursts, with the bad channels, so frames are the independent samples. Yet
    # no interval is narrower than Clopper and Pearson's for independent errors.
    _, low, high = (n * len(errors_of_frames) / count for n in mean_interval(errors_of_frames))
    tail = (1 - CONFIDENCE) / 2
    least = betaincinv(errors, count - errors + 1, tail)
    most = betaincinv(errors + 1, count - errors, 1 - tail) if errors < count else 1
    return errors / count, float(np.minimum(low, least)), float(np.clip(high, most, 1))


def mean_interval(samples: "array[float]") -> tuple[float, float, float]:
    """Return the mean of values that are never negative, and its confidence interval.

    Student's interval is taken on the mean's logarithm, which suits a long upper tail.
    """
    from scipy.special import stdtrit

    count = len(samples)
    mean = sum(samples) / count if count else math.nan
    if count < 2 or not math.isfinite(mean):
        return mean, math.nan, math.nan
    relative_error = float(np.std(np.array(samples) / (mean or 1), ddof=1)) / math.sqrt(count)
    factor = math.exp(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * relative_error)
    return mean, mean / factor, mean * factor


def _columns(name: str, values: tuple[float, ...]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
