# SPDX-License-Identifier: GPL-3.0-or-later
"""A trial through the virtual radio, and through the synchroniser if the study asks for it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels, phy
from ..phy.air.impairments import listed
from ..phy.air.radio import RadioSettings
from ..phy.math import checks
from ..phy.math.arrays import Complexes

_OF_USERS = ("arrival_s", "frequency_offset_hz", "power_db")
_OF_STATIONS = ("station", "station_db", "station_spread_s")
_OF_RADIO = ("impairments", *phy.Impairments.field_names(), *_OF_USERS, *_OF_STATIONS)
_OF_SYNC = ("max_offset_ppm", "correct_clock")
RADIO_KEYS = ("sync", *_OF_SYNC, *_OF_RADIO)
_STREAM = 5  # keeps the radio's draws apart from the others of a seed
_SILENCE = 4096  # samples, sent until the radio has given all that is wanted
_MOST_ARRIVAL = 1 << 20  # samples: a trial holds its whole stream
_MOST_SILENCES = 64  # since overflows may take nearly everything


def radio_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return those that are given, as results record them. RadioSettings checks their values."""
    given = {key: values[key] for key in RADIO_KEYS if key in values}
    if "sync" in given:
        given["sync"] = checks.flag("sync", given["sync"])
    return {key: list(v) if isinstance(v, tuple | np.ndarray) else v for key, v in given.items()}


def uses_radio(settings: Mapping[str, Any]) -> bool:
    return bool(settings.get("sync")) or any(key in settings for key in _OF_RADIO)


def idle_keys(points: Sequence[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """Return each key that is set in vain, with the setting that it lacks."""
    needs = {**dict.fromkeys(_OF_STATIONS[1:], "station"), **dict.fromkeys(_OF_SYNC, "sync")}
    return [
        (key, needed)
        for key, needed in needs.items()
        if any(key in point for point in points) and not any(point.get(needed) for point in points)
    ]


class Heard(NamedTuple):
    """What the receiver is given. There are no samples if the synchroniser missed the burst."""

    samples: Complexes | None
    weights: Sequence[float] = ()


class RadioTrial:
    """One frame's radio. Each frame draws its own hardware, interferers and noise."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        frame: phy.Frame,
        channels: Sequence[phy.Channel],
        frame_index: int,
    ) -> None:
        self._frame, self._antennas = frame, settings["antennas"]
        self.sync = bool(settings.get("sync"))
        self._sync_options = {key: settings[key] for key in _OF_SYNC if key in settings}
        words = np.random.PCG64([settings["seed"], frame_index, _STREAM]).random_raw(2)
        options = {key: settings[key] for key in _OF_RADIO if key in settings}
        most_s = _MOST_ARRIVAL / frame.sample_rate
        arrivals = [
            round(checks.number("arrival_s", each_s, -most_s, most_s) * frame.sample_rate)
            for each_s in listed(options.get("arrival_s", 0))
        ] or [0]
        # The synchroniser first hears no user, for a time that it cannot know.
        burst = phy.burst_samples(frame)
        self._start = burst // 2 + int(words[1]) % (burst // 4) if self.sync else 0
        self._start -= min(*arrivals, 0) * self.sync
        self._due = self._start + min(arrivals)
        self._length = (
            self._start + max(*arrivals, 0) + 3 * burst // 2 if self.sync else frame.samples
        )
        frame_s = (self._start + burst - frame.samples) / frame.sample_rate * self.sync
        self.truth = RadioSettings(
            frame,
            self._antennas,
            snr_db=settings["snr_db"],
            seed=int(words[0]) >> 1,
            channels=[_starting_at(channel, frame_s) for channel in channels],
            interferer_samples=self._length,
            **{"impairments": "ideal", **options},
        )
        self._radio = _kernels.VirtualRadio(frame, self.truth)

    def exchange(self, sent: Sequence[Complexes]) -> Complexes:
        """Send each user's frame, and return what the host gets: (antennas, samples)."""
        if self.sync:
            sent = [phy.burst(self._frame, *user) for user in enumerate(sent)]
        after = self._length - self._start - len(sent[0]) + _SILENCE
        samples = np.pad(np.asarray(sent), ((0, 0), (self._start, after)))
        pieces = [np.zeros((self._antennas, 0), np.complex64)]
        for _ in range(_MOST_SILENCES):
            pieces += [piece for _, piece in self._radio.exchange(samples)]
            if sum(piece.shape[1] for piece in pieces) >= self._length:
                break
            samples = np.zeros((self._frame.users, _SILENCE), np.complex64)
        stream = np.hstack(pieces)[:, : self._length]
        return np.pad(stream, ((0, 0), (0, self._length - stream.shape[1])))

    def synchroniser(self) -> phy.Synchroniser:
        return phy.Synchroniser(self._frame, self._antennas, **self._sync_options)

    def find(self, stream: Complexes) -> Heard:
        """Return the frame in a stream. The true start only tells a false alarm from the burst."""
        if not self.sync:
            return Heard(stream)
        synchroniser = self.synchroniser()
        bursts = synchroniser.push(stream) + synchroniser.finish()
        found = min(bursts, key=lambda burst: abs(burst.sample_index - self._due), default=None)
        if found is None or abs(found.sample_index - self._due) > self._frame.samples // 2:
            return Heard(None)
        return Heard(phy.Modem(self._frame).cells_to_samples(found.cells), found.front_end.weights)

    def channels(self) -> list[phy.Channel]:
        """Return the paths as the array's samples hold them: with offsets and the chains' gains."""
        truth = self.truth
        chains = truth.gain * truth.chain_gains * [not chain.dead for chain in truth.chains]
        channels = []
        for paths, user in zip(truth.channels, truth.users, strict=True):
            delay_s = paths.delay_s + user.arrival_s
            turns = np.exp(2j * np.pi * user.frequency_offset_hz * delay_s)[:, None]
            doppler_hz = paths.doppler_hz + user.frequency_offset_hz
            channels.append(
                phy.Channel(self._frame, delay_s, doppler_hz, paths.gains * turns * chains)
            )
        return channels

    def noise_variances(self) -> Any:
        """Return each antenna's, in one cell of the array's samples."""
        truth = self.truth
        gains = truth.gain * abs(truth.chain_gains) * [chain.noise_gain for chain in truth.chains]
        return truth.noise_variance * gains**2

    def seen_by_estimator(self, channels: Sequence[phy.Channel]) -> list[phy.Channel]:
        """Return a draw with the users' offsets, less those that the synchroniser removes."""
        paths = [
            (each.delay_s + user.arrival_s, each.doppler_hz + user.frequency_offset_hz, each.gains)
            for each, user in zip(channels, self.truth.users, strict=True)
        ]
        moved = [phy.Channel(self._frame, *each) for each in paths]
        if self.sync and (heard := [each for each in moved if each.gains.any()]):
            first_s = min(each.delay_s.min() for each in heard)
            centres = [np.average(each.doppler_hz, weights=each.path_powers) for each in heard]
            for each in moved:
                each.delay_s = each.delay_s - first_s
                each.doppler_hz = each.doppler_hz - (min(centres) + max(centres)) / 2
        return moved


def _starting_at(channel: phy.Channel, start_s: float) -> phy.Channel:
    """Return the channel whose fades from that time on are those of this one from time 0."""
    turns = np.exp(-2j * np.pi * channel.doppler_hz * start_s)[:, None]
    return phy.Channel(
        channel.frame, channel.delay_s, channel.doppler_hz, channel.gains * turns, channel.angle_deg
    )
