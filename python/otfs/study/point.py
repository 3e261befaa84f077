# SPDX-License-Identifier: GPL-3.0-or-later
"""One point of a study: every setting, checked and with its default filled in."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import phy
from ..channels import replay
from ..channels.reading import read_channels
from ..phy.estimation.bound import REGIONS
from ..phy.estimation.newton import ARRAYS, checked_passes
from ..phy.link import plugins
from ..phy.math import checks
from ..phy.waveform.frame import PRESETS, WAVEFORMS
from .radio import RADIO_KEYS, radio_settings
from .user_class import UserClass

BASELINE = "paper-ofdm"
MAX_FRAMES = 10_000_000
OPTION_TABLES = ("estimator_options", "detector_options")

_WEIGHTS = (".npz", ".npy", ".mat", ".pt", ".pth", ".onnx", ".safetensors", ".h5", ".pkl")
_FRAME_FIELDS = phy.Frame.field_names()
_SCENARIO_FIELDS = [field.name for field in dataclasses.fields(phy.Scenario)]
_DEFAULTS = {
    "antennas": 16,
    "snr_db": 10.0,
    "seed": 0,
    "channel": "estimated",
    "detector": "lmmse",
    "bound": "none",
    "bound_region": "pilot",
    "frames": 100,
    "min_frames": 10,
    "max_errors": 0,
}
# Results record these only where they are given, so that earlier results still resume.
_OPTIONAL = ("array", "passes", "code", "max_lost_packets")
KEYS = (
    "frame",
    *_FRAME_FIELDS,
    *_SCENARIO_FIELDS,
    "estimator",
    *_OPTIONAL,
    *_DEFAULTS,
    *RADIO_KEYS,
)


@dataclass(frozen=True)
class Point:
    """`settings` is flat, and is what results record. An option's key is "table.option"."""

    settings: Mapping[str, Any]
    classes: Mapping[str, UserClass]  # of "estimator", "detector" and "profile", from users' files
    channels_path: str | None = None  # of a profile that is a file

    @classmethod
    def resolve(
        cls, method: str, given: Mapping[str, Any], folder: Path, version: int = 1
    ) -> "Point":
        """Check the settings. Files that they name are sought from `folder`."""
        values = {**_DEFAULTS, **given}
        baseline = False
        if "waveform" in values:
            values["waveform"] = checks.choice(
                "waveform", values["waveform"], (*WAVEFORMS, BASELINE)
            )
            baseline = values["waveform"] in ([BASELINE] if version > 1 else [BASELINE, "ofdm"])
        source, frame = _frame({**values, "waveform": "otfs"} if baseline else values, folder)
        scenario = phy.Scenario(**_pick(values, _SCENARIO_FIELDS))
        settings = {
            "method": method,
            "frame": source,
            **frame.to_dict(),
            **scenario.to_stored(),
            **_trial_settings(values, "ofdm" if baseline else frame.waveform),
            **_packet_settings(values),
            **_receiver_settings(values, baseline),
            **radio_settings(values),
        }
        if settings.get("sync") and settings["channel"] == "true":
            raise ValueError(
                'channel = "true" cannot know the timing and the phase that the synchroniser '
                "chooses: give that method sync = false"
            )
        if frame.waveform == "ofdm":  # in results of version 1, the name alone is the baseline
            settings["same_receiver"] = True
        if not isinstance(scenario.profile, str):
            raise ValueError("a study's workers find a profile by name: give 'file.py:Class'")
        classes = {
            kind: UserClass.read(kind, settings[kind], folder)
            for kind in ("estimator", "detector", "profile")
            if plugins.names_a_file(settings[kind])
        }
        settings.update({f"{kind}_sha256": found.sha256 for kind, found in classes.items()})
        settings.update(_weights_hashes(settings))
        if replay.is_file(scenario.profile):
            file = read_channels(folder / scenario.profile, frame.users)
            return cls({**settings, "profile_sha256": file.sha256}, classes, str(file.path))
        return cls(settings, classes)

    def __getitem__(self, key: str) -> Any:
        return self.settings[key]

    @property
    def frame(self) -> phy.Frame:
        fields = _pick(self.settings, _FRAME_FIELDS)
        return phy.Frame(**{**fields, "waveform": "otfs"} if self.is_baseline else fields)

    @property
    def is_baseline(self) -> bool:
        """Whether it is the paper's OFDM, which has a transmitter and a receiver of its own."""
        return self["waveform"] == "ofdm" and "same_receiver" not in self.settings

    @property
    def scenario(self) -> phy.Scenario:
        profile = self.channels_path or self.choice("profile")
        return phy.Scenario(**{**_pick(self.settings, _SCENARIO_FIELDS), "profile": profile})

    def channels(self, frame_index: int) -> list[phy.Channel]:
        """Draw them. Only the study's own process can, if they are in a file."""
        channels = self.scenario.draw(self.frame, self["antennas"], self["seed"], frame_index)
        if (
            self.channels_path
            and read_channels(self.channels_path, self.frame.users).sha256 != self["profile_sha256"]
        ):
            raise ValueError(f"{self.channels_path} has changed while the study ran: restore it")
        return channels

    @property
    def transmission_key(self) -> str:
        """Points with the same key get the same samples, before the noise."""
        names = [*_FRAME_FIELDS, *_SCENARIO_FIELDS, "antennas", "seed", "same_receiver", "code"]
        return json.dumps(_pick(self.settings, names))

    @property
    def receiver_key(self) -> str:
        """Points with the same key can share a receiver."""
        names = [*_FRAME_FIELDS, "antennas", "same_receiver", "channel", "paths", "element_spacing"]
        names += [key for key in self.settings if key.startswith(("estimator", "detector"))]
        return json.dumps(_pick(self.settings, [*names, "array", "passes", "code"]))

    def options(self, kind: str) -> dict[str, Any]:
        """Return the keyword arguments of the "estimator" or the "detector"."""
        prefix = f"{kind}_options."
        own = {k.removeprefix(prefix): v for k, v in self.settings.items() if k.startswith(prefix)}
        if kind == "detector":
            return own
        known = plugins.known_settings(self.choice(kind), self["paths"], self["element_spacing"])
        return {**known, **_pick(self.settings, ["array", "passes"]), **own}

    def choice(self, kind: str) -> plugins.Choice:
        """Return the name or the class of the "estimator" or the "detector"."""
        return self.classes[kind].load() if kind in self.classes else str(self[kind])


def describe(settings: Mapping[str, Any], keys: list[str]) -> str:
    """Name a point by its method and by those settings."""
    method = [f"methods.{settings['method']}"] if settings.get("method") else []
    return ", ".join([*method, *(f"{key} = {settings[key]!r}" for key in keys)])


def _weights_hashes(settings: Mapping[str, Any]) -> dict[str, str]:
    """Hash the models that options name, so that one that is trained again is run again."""
    hashes = {}
    for key, value in settings.items():
        named = "." in key and isinstance(value, str) and value.lower().endswith(_WEIGHTS)
        if named and os.path.isfile(value):
            with open(value, "rb") as file:
                name = key.replace("_options.", " option ")
                hashes[f"{name}_sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def _pick(values: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: values[name] for name in names if name in values}


def _frame(values: Mapping[str, Any], folder: Path) -> tuple[str, phy.Frame]:
    source, changes = values.get("frame", "paper"), _pick(values, _FRAME_FIELDS)
    if not isinstance(source, str) or not source.strip():
        raise ValueError(
            'frame names a preset or a file, as in frame = "testbed". '
            "Write its fields beside it, as in users = 2"
        )
    if (preset := source.strip().lower()) in PRESETS:
        return preset, phy.Frame.load(preset, **changes)
    return source, phy.Frame.load(folder / source, **changes)


def _trial_settings(values: Mapping[str, Any], waveform: str) -> dict[str, Any]:
    settings = {
        "antennas": checks.whole("antennas", values["antennas"], 1),
        "snr_db": checks.number("snr_db", values["snr_db"]),
        "seed": checks.seed_value("seed", values["seed"]),
        "waveform": waveform,
        "bound": checks.choice("bound", values["bound"], ("none", *ARRAYS)),
        "bound_region": checks.choice("bound_region", values["bound_region"], REGIONS),
        "frames": checks.whole("frames", values["frames"], 1, MAX_FRAMES),
        "min_frames": checks.whole("min_frames", values["min_frames"], 1, MAX_FRAMES),
        "max_errors": checks.whole("max_errors", values["max_errors"], 0, 10**15),
    }
    phy.noise_variance_at(settings["snr_db"])  # refuses what the channel would
    if settings["waveform"] == "ofdm" and settings["bound"] != "none":
        raise ValueError('bound is that of the OTFS pilot: with waveform = "ofdm", use "none"')
    return settings


def _packet_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    if "code" not in values:
        if "max_lost_packets" in values:
            raise ValueError('max_lost_packets needs packets: add a code, as in code = "ldpc-1/2"')
        return {}
    return {
        "code": checks.choice("code", values["code"], phy.CODES),
        "max_lost_packets": checks.whole(
            "max_lost_packets", values.get("max_lost_packets", 0), 0, 10**15
        ),
    }


def _receiver_settings(values: Mapping[str, Any], baseline: bool) -> dict[str, Any]:
    estimators = ["sbl"] if baseline else list(phy.ESTIMATORS)
    estimator = values.get("estimator", estimators[0])
    channel = "true" if values["channel"] is True else values["channel"]
    settings = {
        "channel": checks.choice("channel", channel, ("estimated", "true")),
        "estimator": _name("estimator", estimator, estimators),
        "detector": _name("detector", values["detector"], list(phy.DETECTORS)),
    }
    if "array" in values:
        settings["array"] = checks.choice("array", values["array"], ARRAYS)
    if "passes" in values:
        settings["passes"] = checked_passes(values["passes"])
    for key in sorted(key for key in values if "." in key):
        try:
            json.dumps(values[key])
        except TypeError:
            raise ValueError(f"{key} holds a date or a time: put it in quotes") from None
        settings[key] = values[key]
    return settings


def _name(kind: str, value: Any, built_in: list[str]) -> Any:
    if isinstance(value, str) and ":" in value:
        return value.strip()
    try:
        return checks.choice(kind, value, built_in)
    except ValueError as error:
        raise ValueError(f"{error}, or 'file.py:Class'") from None
