# SPDX-License-Identifier: GPL-3.0-or-later
"""How channels are drawn: the paper's scenario, and the profiles of 3GPP TR 38.901."""

import csv
import functools
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

from ... import _kernels
from ..channel.paths import Channel
from ..math import checks
from ..waveform.frame import Frame

PROFILES = ("paper", *(f"{family}-{letter}" for family in ("tdl", "cdl") for letter in "abcde"))
_TABLES = Path(__file__).parent / "tr38901"


class Cluster(NamedTuple):
    delay: float  # in units of the delay spread
    power: float  # a profile's powers sum to 1
    specular: bool
    angles_deg: tuple[float, ...]  # AOD, AOA, ZOD, ZOA; zeros in a TDL profile


class ProfileTable(NamedTuple):
    clusters: tuple[Cluster, ...]
    spread_deg: tuple[float, ...]  # within a cluster, of the same four angles
    ray_offsets: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A distribution of channels, each of unit mean power. docs/channels.md describes them."""

    profile: Any = "paper"  #: one of PROFILES, "FILE.npz", "FILE.mat", a class or "file.py:Class"
    paths: int = 5  #: of each user; the paper's profile only
    speed_kmh: float = 300.0
    delay_spread_s: float = 100e-9  #: TDL and CDL only
    element_spacing: float = 0.5  #: wavelengths
    calibrated: bool = True  #: if not, each antenna has a gain within 3 dB and any phase
    relative_powers: bool = False  #: whether a file's users keep their powers against each other

    def __post_init__(self) -> None:
        self.__dict__.update(
            profile=_checked(self.profile),
            relative_powers=checks.flag("relative_powers", self.relative_powers),
            paths=checks.whole("paths", self.paths, 1),
            speed_kmh=checks.number("speed_kmh", self.speed_kmh, 0),
            delay_spread_s=checks.number("delay_spread_s", self.delay_spread_s, 0, 1),
            element_spacing=checks.number("element_spacing", self.element_spacing),
            calibrated=checks.flag("calibrated", self.calibrated),
        )

    def draw(
        self, frame: Frame, antennas: int, seed: int = 0, frame_index: int = 0
    ) -> list[Channel]:
        """Return one channel for each user: those that the channel block draws for that frame."""
        antennas = checks.whole("antennas", antennas)
        seed = checks.seed_value("seed", seed)
        frame_index = checks.seed_value("frame_index", frame_index)
        if not self.is_own:
            return cast(
                list[Channel], _kernels.draw_channels(frame, antennas, self, seed, frame_index)
            )
        from ...channels import replay  # files are no job of this layer

        if replay.is_file(self.profile):
            return replay.draw_from_file(
                self.profile, frame, antennas, seed + frame_index, self.relative_powers
            )
        return replay.draw_from_class(self.profile, frame, antennas, seed, frame_index)

    @property
    def is_own(self) -> bool:
        """Whether the profile is a user's file or class. The other fields then have no effect."""
        return self.profile not in PROFILES

    def to_stored(self) -> dict[str, Any]:
        """Return the fields as results hold them, with relative_powers only where it is set."""
        return {
            key: value for key, value in vars(self).items() if key != "relative_powers" or value
        }

    def table(self) -> ProfileTable:
        """Return the standard's table of a TDL or CDL profile."""
        return _table(checks.choice("profile", self.profile, PROFILES[1:]))


def _checked(profile: Any) -> Any:
    if isinstance(profile, os.PathLike):
        profile = os.fspath(profile)
    if callable(profile):
        return profile
    if isinstance(profile, str) and re.search(r"(\.npz|\.mat|:\w+)$", profile.strip(), re.I):
        return profile.strip()
    try:
        return checks.choice("profile", profile, PROFILES)
    except ValueError as error:
        raise ValueError(f"{error}, a .npz or .mat file, or 'file.py:Class'") from None


def _rows(name: str) -> list[dict[str, str]]:
    with open(_TABLES / f"{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@functools.cache
def _table(profile: str) -> ProfileTable:
    rows = _rows(profile)
    powers = [10 ** (float(row["power_db"]) / 10) for row in rows]
    clusters = tuple(
        Cluster(
            float(row["delay"]),
            power / sum(powers),
            row["specular"] == "1",
            tuple(float(row.get(f"{angle}_deg", 0)) for angle in ("aod", "aoa", "zod", "zoa")),
        )
        for row, power in zip(rows, powers, strict=True)
    )
    spreads = {row["profile"]: row for row in _rows("cluster-spreads")}.get(profile, {})
    return ProfileTable(
        clusters,
        tuple(float(spreads.get(f"{angle}_deg", 0)) for angle in ("asd", "asa", "zsd", "zsa")),
        tuple(float(row["offset"]) for row in _rows("ray-offsets")),
    )
