# SPDX-License-Identifier: GPL-3.0-or-later
"""A profile that is a user's file or class, as channels that fit a frame."""

import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..phy.channel.paths import Channel
from ..phy.link import plugins
from ..phy.waveform.frame import Frame
from .reading import SUFFIXES, ChannelFile, read_channels

_log = logging.getLogger(__name__)
_PRECURSOR = 10 ** (-25 / 10)  # of the strongest tap: a measured one below this starts nothing


def is_file(profile: Any) -> bool:
    return isinstance(profile, str) and Path(profile).suffix.lower() in SUFFIXES


def draw_from_class(
    profile: str | Callable[..., Any], frame: Frame, antennas: int, seed: int, frame_index: int
) -> list[Channel]:
    factory = plugins.find_class("profile", profile, {})
    name = getattr(factory, "__name__", profile)
    channels = _instance(factory, frame, antennas).draw(seed, frame_index)
    if not (
        isinstance(channels, list | tuple)
        and len(channels) == frame.users
        and all(isinstance(each, Channel) and each.antennas == antennas for each in channels)
    ):
        raise ValueError(
            f"{name}.draw(seed, frame_index) must return a phy.Channel of {antennas} antennas for "
            f"each of the {frame.users} users"
        )
    return list(channels)


@functools.lru_cache(8)
def _instance(factory: Callable[..., Any], frame: Frame, antennas: int) -> Any:
    try:
        made = factory(frame, antennas)
    except TypeError as error:
        raise ValueError(f"a profile's class is built as cls(frame, antennas): {error}") from error
    if not callable(getattr(made, "draw", None)):
        raise ValueError("a profile's class needs a method draw(seed, frame_index)")
    return made


def draw_from_file(
    path: str, frame: Frame, antennas: int, index: int, relative_powers: bool
) -> list[Channel]:
    """Return a drop, taking them in turn."""
    file = read_channels(path, frame.users)
    drops = _usable_drops(file, frame.users, antennas)
    _announce(file, relative_powers)
    _check_units(file, frame)
    drop = drops[index % len(drops)]
    channels = [_aligned(file, frame, drop, user) for user in range(frame.users)]
    powers = np.array([channel.power for channel in channels])
    for channel, power in zip(channels, powers, strict=True):
        channel.gains /= np.float32(np.sqrt(powers.max() if relative_powers else power))
    return channels


def _aligned(file: ChannelFile, frame: Frame, drop: int, user: int) -> Channel:
    used = file.gains[drop, user].any(axis=1)
    delay_s, doppler_hz = file.delay_s[drop, user, used], file.doppler_hz[drop, user, used]
    gains = file.gains[drop, user, used] / abs(file.gains[drop]).max()  # within single precision
    first_s = delay_s.min()
    if file.measured:
        doppler_hz = doppler_hz - file.notes["frequency_offset_hz"][drop]
        delays, taps = np.unique(delay_s, return_inverse=True)
        powers = np.bincount(taps, np.sum(abs(gains) ** 2, axis=1))
        first_s = delays[np.argmax(powers > _PRECURSOR * powers.max())]
    return Channel(frame, delay_s - first_s, doppler_hz, gains)


@functools.lru_cache(16)
def _usable_drops(file: ChannelFile, users: int, antennas: int) -> Any:
    _, has_users, _, has_antennas = file.gains.shape
    if has_antennas != antennas:
        raise ValueError(
            f"{file.path}: gains has shape {file.gains.shape}, whose last axis is the antennas: "
            f"set antennas = {has_antennas}, or save gains[..., :{antennas}] of a larger array"
        )
    if has_users < users:
        raise ValueError(
            f"{file.path}: gains has shape {file.gains.shape}, whose second axis is the users: "
            f"set users = {has_users}, or add some"
        )
    drops = np.flatnonzero(np.all(file.gains[:, :users].any(axis=(2, 3)), axis=1))
    if not len(drops):
        raise ValueError(f"{file.path}: gains has no drop with a path for each of users = {users}")
    if len(drops) < len(file.gains):
        _log.warning(
            "%s: %d drops are left out, since a user has no path in them",
            file.path.name,
            len(file.gains) - len(drops),
        )
    return drops


@functools.lru_cache(16)
def _announce(file: ChannelFile, relative_powers: bool) -> None:
    _log.warning(
        "%s: each user's first path is moved to delay 0, and %s",
        file.path.name,
        "each drop's strongest user is scaled to unit power"
        if relative_powers
        else "its power is scaled to 1. relative_powers keeps the users' powers apart",
    )


@functools.lru_cache(16)
def _check_units(file: ChannelFile, frame: Frame) -> None:
    weights = abs(file.gains).max(axis=3).astype(float)
    weights = (weights / np.maximum(weights.max(axis=2, keepdims=True), 1e-300)) ** 2
    after_s = file.delay_s - np.where(weights > 0, file.delay_s, np.inf).min(axis=2, keepdims=True)
    if after_s.max() > frame.duration_s or file.delay_s.max() > 1:
        raise ValueError(
            f"{file.path}: delay_s reaches {file.delay_s.max():g}, but is in seconds: "
            "multiply nanoseconds by 1e-9, and microseconds by 1e-6"
        )
    offsets = np.reshape(file.notes["frequency_offset_hz"] if file.measured else 0, (-1, 1, 1))
    if (fastest := abs(file.doppler_hz - offsets)[weights > 0].max()) > frame.subcarrier_spacing:
        raise ValueError(
            f"{file.path}: doppler_hz reaches {fastest:g}, more than the subcarrier spacing: "
            "give each path's shift in Hz, without the carrier"
        )
