# SPDX-License-Identifier: GPL-3.0-or-later
"""What would make a valid study's figures mislead. Each doubt is said once."""

from collections.abc import Iterator, Sequence

from ..phy.air import guards
from ..phy.air.propagation import too_weak
from ..phy.air.radio import too_wide
from .point import Point, describe
from .radio import RadioTrial, uses_radio

_OFFSETS = ("sync", "impairments", "clock_ppm", "arrival_s", "frequency_offset_hz")


def doubts(points: Sequence[Point], swept: list[str]) -> list[str]:
    cramped = (too_wide(point.frame) for point in points if uses_radio(point.settings))
    return list(dict.fromkeys(filter(None, [*cramped, *_of_channels(points, swept)])))


def _of_channels(points: Sequence[Point], swept: list[str]) -> Iterator[str]:
    reaches: dict[str, guards.Reach] = {}
    outside, weak = [], ""
    for point in points:
        frame = point.frame
        key = f"{point.transmission_key} {[point.settings.get(name) for name in _OFFSETS]}"
        if key not in reaches:
            draws, measured = guards.sample_draws(
                point.scenario, frame, point["antennas"], point["seed"], point["frames"]
            )
            weak = weak or too_weak(draws[0])
            if uses_radio(point.settings):
                radio = RadioTrial(point.settings, frame, draws[0], 0)
                draws = [radio.seen_by_estimator(draw) for draw in draws]
            reaches[key] = guards.reach_of(draws, measured)
        if (bins := guards.excess(frame, reaches[key])) > 0:
            outside.append((bins, point, reaches[key]))
    yield weak
    if outside:
        _, point, reach = max(outside, key=lambda each: each[0])
        said = guards.outside_guards(point.frame, reach)
        if len(outside) < len(points):
            worst = describe(point.settings, swept)
            said = f"at {len(outside)} of {len(points)} points, and most at {worst}, {said}"
        offsets = any(point.settings.get(name, "ideal") != "ideal" for name in _OFFSETS[1:])
        if offsets and not point.settings.get("sync"):
            said += ". With sync = true, the offsets that all users share are removed"
        yield said
