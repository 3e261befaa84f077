# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a study file, and finds its mistakes before any work starts."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..phy.air.impairments import listed
from ..phy.air.scenario import PROFILES, RAYLEIGH_PROFILES
from ..phy.math import checks
from ..toml_file import lower_keys, read_toml
from .doubts import doubts
from .point import BASELINE, KEYS, OPTION_TABLES, Point, describe
from .radio import RADIO_KEYS, idle_keys
from .trial import rehearse
from .user_class import explain

_FIRST_PROFILES = [name for name in PROFILES if name not in RAYLEIGH_PROFILES]
FILE_VERSION = 2  # in version 1, waveform = "ofdm" is the paper's baseline
MAX_POINTS = 4096
_UNSTATED_VERSION = (
    'with no version, waveform = "ofdm" is the paper\'s baseline, whose receiver is weaker than '
    'OTFS\'s: write version = 2 for the same receiver, or waveform = "paper-ofdm" to keep it'
)


@dataclass(frozen=True)
class Study:
    """Every method at every combination of the swept settings."""

    name: str
    swept: list[str]
    points: Sequence[Point]
    doubts: Sequence[str] = ()  #: what may make its figures mislead. Each was given as a warning

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a study file. A mistake raises ValueError, with the file and the key."""
        table = read_toml(path)
        try:
            return cls.from_dict(table, Path(path).stem, Path(path).parent)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error.__cause__

    @classmethod
    def from_dict(
        cls, table: Mapping[str, Any], name: str = "study", folder: str | os.PathLike[str] = "."
    ) -> "Study":
        """Take a study file's tables. Files that they name are sought from `folder`."""
        top = lower_keys(dict(table))
        version = checks.whole("version", top.pop("version"), 1) if "version" in top else None
        if version is not None and version > FILE_VERSION:
            raise ValueError(f"it is newer than format version {FILE_VERSION}: upgrade gr-otfs")
        if not top:
            raise ValueError("it sets nothing: write lines such as [sweep] and snr_db = [0, 10]")
        sweep = _sweep(top.pop("sweep", {}))
        methods = _methods(top.pop("methods", {}), sweep)
        common = _settings("", top, ["sweep", "methods"])
        count = len(methods) * math.prod(len(values) for values in sweep.values())
        if count > MAX_POINTS:
            raise ValueError(f"[sweep] gives {count} points: use at most {MAX_POINTS}")
        tables = [common, sweep, *methods.values()]
        points = list(
            _points(common, methods, sweep, Path(folder), version or _least_version(tables))
        )
        _refuse_idle_sweeps(sweep, points)
        found = doubts(points, list(sweep))
        if not version and _least_version(tables) == 1 and any(p.is_baseline for p in points):
            found.append(_UNSTATED_VERSION)
        for doubt in found:
            warnings.warn(doubt, stacklevel=2)
        return cls(name, list(sweep), points, found)

    def shortened(self, factor: int, least: int) -> "Study":
        """Return the same study with `factor` times fewer frames a point, down to `least`."""

        def shorter(point: Point) -> Point:
            frames = max(point["frames"] // factor, min(least, point["frames"]))
            return replace(point, settings={**point.settings, "frames": frames})

        return replace(self, points=[shorter(point) for point in self.points])


def _points(
    common: dict[str, Any],
    methods: dict[str, dict[str, Any]],
    sweep: dict[str, list[Any]],
    folder: Path,
    version: int,
) -> Iterator[Point]:
    rehearsed = set()
    for (method, own), values in itertools.product(
        methods.items(), list(itertools.product(*sweep.values()))
    ):
        swept = dict(zip(sweep, values, strict=True))
        try:
            point = Point.resolve(method, {**common, **own, **swept}, folder, version)
            # A default that results do not record is still a value on the sweep's axis.
            unrecorded = {key: value for key, value in swept.items() if key not in point.settings}
            point = replace(point, settings={**point.settings, **unrecorded})
            radio = str([point.settings.get(name) for name in RADIO_KEYS])
            key = (point.transmission_key, point.receiver_key, point["bound"], radio)
            if key not in rehearsed:
                rehearse(point)
                rehearsed.add(key)
        except (Exception, SystemExit) as error:  # a user's constructor may raise anything
            where = describe({"method": method, **swept}, list(sweep))
            raise ValueError(explain(error) + (f" (at {where})" if where else "")) from error
        yield point


def _least_version(tables: Sequence[Mapping[str, Any]]) -> int:
    """A file that states no version is of version 1, unless it holds what that one lacks."""
    given = [(key, each) for table in tables for key in table for each in listed(table[key])]
    newer = (
        key in ("code", "prefix", "pilot_boost_db", "whole_bins", *RADIO_KEYS)
        or (key == "waveform" and str(value).strip().lower() == BASELINE)
        or (key == "profile" and str(value).strip().lower() not in _FIRST_PROFILES)
        for key, value in given
    )
    return 2 if any(newer) else 1


def _refuse_idle_sweeps(sweep: Mapping[str, Any], points: Sequence[Point]) -> None:
    """A curve that is flat because nothing changed would pass for a result."""
    for key, needed in idle_keys([point.settings for point in points]):
        raise ValueError(f"{key} has no effect without {needed}: set that too, or leave it out")
    for key in {"paths", "speed_kmh", "delay_spread_s", "calibrated"} & set(sweep):
        if all(point["profile"] not in PROFILES for point in points):
            raise ValueError(f"sweep.{key} has no effect on a profile of your own: leave it out")
    drawn = [point["profile"] == "paper" for point in points]
    if "delay_spread_s" in sweep and all(drawn):
        raise ValueError('sweep.delay_spread_s needs a TDL or CDL profile, as in profile = "cdl-b"')
    if "paths" in sweep and not any(drawn):
        raise ValueError(
            'sweep.paths needs profile = "paper": a TDL or CDL profile has its own paths. '
            "An estimator's limit is estimator_options.paths"
        )


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table: write [{name}] on a line, then its keys")
    return value


def _settings(prefix: str, table: Any, also_known: Sequence[str] = ()) -> dict[str, Any]:
    """Return a table's settings, with each option under "table.option"."""
    settings = {}
    for key, value in lower_keys(_table(prefix.rstrip("."), table)).items():
        if key in OPTION_TABLES:
            options = _table(prefix + key, value)
            settings.update({f"{key}.{option}": given for option, given in options.items()})
        else:
            known = [*KEYS, *OPTION_TABLES, *also_known]
            checks.known_names(f"[{prefix.rstrip('.')}] key" if prefix else "key", [key], known)
            settings[key] = value
    return settings


def _sweep(table: Any) -> dict[str, list[Any]]:
    sweep = _settings("sweep.", table)
    for key, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise ValueError(
                f"sweep.{key} = {values!r} is not a list of values: write {key} = [a, b], or "
                "move a fixed setting above the first [table]"
            )
        if len(values) > MAX_POINTS:
            raise ValueError(f"sweep.{key} has {len(values)} values: use at most {MAX_POINTS}")
        for place, value in enumerate(values):
            if value in values[:place]:
                raise ValueError(f"sweep.{key} holds {value!r} twice: keep one")
    return sweep


def _methods(table: Any, sweep: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if not isinstance(table, dict) or not all(isinstance(own, dict) for own in table.values()):
        raise ValueError("methods holds one table for each: write [methods.NAME], then its keys")
    methods = {name: _settings(f"methods.{name}.", own) for name, own in table.items()}
    for name, own in methods.items():
        for key in own:
            if key in sweep:
                raise ValueError(f"methods.{name}.{key} is also in [sweep]: keep one")
    return methods or {"": {}}
