# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a frame's guards hold a scenario's paths, and which frame would."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channel.paths import Channel
from ..link.planning import frame_figures, propose_frame
from ..math.arrays import Reals
from ..waveform.frame import Frame
from .scenario import Scenario

_SHARE = 0.03  # of a user's power, which may lie outside: the tails of the 3GPP profiles do
_DIFFUSE_SHARE = 0.4  # an estimate's grid has large gains that cancel, so only its bulk counts
_LIGHT_KMH = 299792458 * 3.6
_DRAWS = 8
_MOST_DROPS = 512
_SPARE_DELAY_BINS = 2
_PILOT_BEYOND_GUARD = 5


class Reach(NamedTuple):
    """How far the paths go, without the weakest few."""

    earliest_s: float
    latest_s: float
    doppler_hz: float  # to either side


def reach_of(draws: Iterable[Sequence[Channel]], measured: bool = False) -> Reach:
    """Return the reach of all users in all draws."""
    share = _DIFFUSE_SHARE if measured else _SHARE
    ends = [
        [
            _end(values, each, share)
            for values in (-each.delay_s, each.delay_s, abs(each.doppler_hz))
        ]
        for draw in draws
        for each in draw
        if each.gains.any()
    ]
    early_s, latest_s, doppler_hz = np.max([[0.0] * 3, *ends], axis=0).tolist()
    return Reach(-early_s, latest_s, doppler_hz)


def _end(values: Reals, channel: Channel, share: float) -> float:
    """Return the value above which lies at most that share of the channel's power."""
    order = np.argsort(-values)
    powers = np.cumsum(channel.path_powers[order], dtype=float)
    return float(values[order[np.argmax(powers > share * powers[-1])]])


def sample_draws(
    scenario: Scenario, frame: Frame, antennas: int, seed: int, frames: int | None = None
) -> tuple[list[list[Channel]], bool]:
    """Return a file's drops, or a few draws of a run, and whether they were measured."""
    from ...channels import reading, replay  # files are no job of this layer

    last = (frames or _DRAWS) - 1
    indices, measured = np.linspace(0, last, min(last + 1, _DRAWS)), False
    if replay.is_file(scenario.profile):
        file = reading.read_channels(scenario.profile, frame.users)
        drops, measured = min(frames or math.inf, len(file.gains)), file.measured
        indices = np.linspace(0, drops - 1, int(min(drops, _MOST_DROPS)))
    return [scenario.draw(frame, antennas, seed, round(index)) for index in indices], measured


def excess(frame: Frame, reach: Reach) -> float:
    """Return by how many bins the paths pass the guards. It is 0 or less if they fit."""
    return max(_excesses(frame, reach))


def _excesses(frame: Frame, reach: Reach) -> tuple[float, float, float]:
    """Half a bin past a guard still rounds to a cell within it."""
    early = -reach.earliest_s / frame.delay_bin_s - 0.5
    if frame.pilot == "none":
        late = reach.latest_s / frame.delay_bin_s - frame.cp_length - 0.5
        return early, late, 0
    late = reach.latest_s / frame.delay_bin_s - frame.guard_delay - 0.5
    return early, late, reach.doppler_hz / frame.doppler_bin_hz - frame.guard_doppler // 2 - 0.5


def outside_guards(frame: Frame, reach: Reach) -> str:
    """Say in a sentence what does not fit, and which frame holds it. Nothing if all fits."""
    early, late, fast = (bins > 0 for bins in _excesses(frame, reach))
    figures, faults, remedies = frame_figures(frame), [], []
    if late:
        limit = ("delay guard", figures.max_delay_s)
        if frame.pilot == "none":
            limit = ("prefix", frame.cp_length * frame.delay_bin_s)
        faults.append(
            f"delays reach {reach.latest_s * 1e6:.3g} us, past the {limit[0]} of "
            f"{limit[1] * 1e6:.3g} us"
        )
    if fast:
        faults.append(
            f"Doppler shifts reach {reach.doppler_hz:.0f} Hz, past the Doppler guard of "
            f"{figures.max_doppler_hz:.0f} Hz"
        )
    if faults:
        remedies.append(_advice(frame, reach))
    if early:
        faults.append(f"a path comes {-reach.earliest_s * 1e6:.3g} us before the delay guard")
        remedies.append("Add that to every delay")
    if not faults:
        return ""
    return f"{', and '.join(faults)}, so expect errors at any SNR. {'. '.join(remedies)}"


def _advice(frame: Frame, reach: Reach) -> str:
    for make in (_with_wider_guards, _proposed):
        with contextlib.suppress(ValueError):
            was, wider = frame.to_dict(), make(frame, reach).to_dict()
            fields = ", ".join(f"{k} = {v:.10g}" for k, v in wider.items() if v != was.get(k))
            return f"A frame with {fields} holds them"
    return (
        "No frame at this sample rate holds them: check their units, or let `gr_otfs frame` "
        "propose one at another rate"
    )


def _with_wider_guards(frame: Frame, reach: Reach) -> Frame:
    changes: dict[str, Any] = {}
    if _excesses(frame, reach)[1] > 0:
        step = frame.delay_bins // math.gcd(frame.delay_bins, frame.fft_length)  # whole samples
        guard = step * math.ceil((reach.latest_s / frame.delay_bin_s + _SPARE_DELAY_BINS) / step)
        changes["cp_length"] = max(guard, frame.cp_length)
        if frame.pilot != "none":
            changes["guard_delay"] = guard
            changes["pilot_delay"] = max(frame.pilot_delay, guard + _PILOT_BEYOND_GUARD)
    wider = frame.replace(**changes)
    rows = 2 * math.ceil(reach.doppler_hz / wider.doppler_bin_hz) + 1
    if _excesses(wider, reach)[2] > 0:  # a longer prefix narrows the Doppler bins
        return wider.replace(guard_doppler=rows, pilot_doppler=max(rows, frame.pilot_doppler))
    return wider


def _proposed(frame: Frame, reach: Reach) -> Frame:
    proposal = propose_frame(
        sample_rate=frame.sample_rate,
        carrier_frequency=frame.carrier_frequency,
        max_delay_s=reach.latest_s,
        speed_kmh=reach.doppler_hz / frame.carrier_frequency * _LIGHT_KMH,
        users=frame.users,
        pilot=frame.pilot,
    )
    sizes = {k: v for k, v in proposal.to_dict().items() if not isinstance(v, str)}
    return frame.replace(**sizes)
