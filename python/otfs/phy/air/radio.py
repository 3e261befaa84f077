# SPDX-License-Identifier: GPL-3.0-or-later
"""One virtual testbed: the paths and the hardware that a seed draws."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ..channel.paths import Channel
from ..math import checks
from ..math.arrays import Complexes, Reals
from ..waveform.frame import Frame
from .impairments import Impairments, listed
from .interferers import other_station
from .scenario import Scenario

PerUser = float | Sequence[float]
SCENARIO_FIELDS = [field.name for field in dataclasses.fields(Scenario)]
_LIGHT_KMH = 299792458 * 3.6
_FILTER_BETA = 5  # side lobes 54 dB down
_FILTER_REACH = 12  # taps on each side
_WIDEST = 0.84  # of the band: what the stream filters delay accurately
_MOST_CHAIN_DELAY = 16  # samples
_INTERFERER_SAMPLES = 1 << 19  # after which interferers repeat


class UserRadio(NamedTuple):
    arrival_s: float
    clock_error: float
    frequency_offset_hz: float  # with the carrier's share of the clock error
    image: complex
    saturation: float = math.inf
    swing_db: float = 0.0
    swing_period_s: float = 2.0


class ReceiveChain(NamedTuple):
    dead: bool
    tone: complex
    image: complex
    taps: list[complex]
    dc: complex
    noise_gain: float = 1.0
    late_samples: int = 0


class RadioSettings:
    """The truth about a virtual radio, for its kernel and for scoring. See otfs.virtual_radio."""

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        *,
        snr_db: float = 25.0,
        seed: int = 0,
        impairments: str | Impairments = "usrp",
        channels: Sequence[Channel] | None = None,
        arrival_s: PerUser = 0.0,
        frequency_offset_hz: PerUser = 0.0,
        power_db: PerUser = 0.0,
        swing_db: PerUser = 0.0,
        swing_period_s: PerUser = 2.0,
        station: str | Sequence[str] = (),
        station_db: float | Sequence[float] = 10.0,
        station_spread_s: float = 0.0,
        interferer_samples: int = _INTERFERER_SAMPLES,
        **options: Any,
    ) -> None:
        checks.known_names("virtual radio option", options, radio_option_names())
        of_paths = {key: options.pop(key) for key in PATH_OPTIONS if key in options}
        self.frame = frame
        self.antennas = checks.whole("antennas", antennas, 1)
        self.seed = checks.seed_value("seed", seed)
        self.noise_variance: float = _kernels.noise_variance_at(checks.number("snr_db", snr_db))
        self.impairments = Impairments.load(impairments, **options)
        if channels is None:
            channels = draw_paths(frame, self.antennas, self.seed, **of_paths)
        elif of_paths:
            raise ValueError(f"channels are given, so {', '.join(of_paths)} has no use: drop one")
        self.channels = self._at_powers(channels, self._per_user("power_db", power_db, -200, 100))
        self._interferer_samples = 256 * math.ceil(interferer_samples / 256)  # as _gain() cuts them
        self.interferers = self._interferers(station, station_db, station_spread_s)
        self.tone_hz = self.impairments.tone_hz
        if self.tone_hz is None:
            self.tone_hz = (frame.delay_bins // 6 + 0.37) * frame.subcarrier_spacing

        # Everything is drawn whether it is used or not, so that one setting changes one thing.
        random = np.random.default_rng(self.seed)
        spreads = random.uniform(-1, 1, (self.antennas, 6)).T
        self.chain_gains: Complexes = _amplitude(self.impairments.chain_gain_db * spreads[0]) * (
            np.exp(1j * np.radians(self.impairments.chain_phase_deg) * spreads[1])
        )
        self.chain_gains *= _amplitude(self._per_antenna("antenna_gain_db"))
        self.chain_delays_s: Reals = self.impairments.chain_delay_s * spreads[2]
        self.gain = self._gain()
        self.chains = self._chains(np.exp(1j * np.pi * spreads[3:]))
        self.users = [
            user._replace(swing_db=depth_db, swing_period_s=period_s)
            for user, depth_db, period_s in zip(
                self._users(arrival_s, frequency_offset_hz, random),
                self._per_user("swing_db", swing_db, -100, 200),
                self._per_user("swing_period_s", swing_period_s, 0.01, 1e9),
                strict=True,
            )
        ]

    def _per_user(self, name: str, given: Any, low: float, high: float) -> list[float]:
        values = [checks.number(name, value, low, high) for value in listed(given)]
        if len(values) not in (1, self.frame.users):
            raise ValueError(
                f"{name} has {len(values)} values: give one, or one for each of the "
                f"{self.frame.users} users"
            )
        return values * (self.frame.users // len(values))

    def _per_antenna(self, name: str) -> Reals:
        values = getattr(self.impairments, name)
        if len(values) not in (0, self.antennas):
            raise ValueError(
                f"{name} has {len(values)} values: give one for each of the "
                f"{self.antennas} antennas"
            )
        return np.array(values or [0] * self.antennas, float)

    def _at_powers(self, channels: Sequence[Channel], powers_db: list[float]) -> list[Channel]:
        channels = listed(channels)
        if len(channels) != self.frame.users or not all(
            isinstance(channel, Channel) and channel.antennas == self.antennas
            for channel in channels
        ):
            raise ValueError(
                f"channels must hold a phy.Channel of {self.antennas} antennas for each of the "
                f"{self.frame.users} users"
            )
        return [
            Channel(self.frame, c.delay_s, c.doppler_hz, c.gains * _amplitude(power), c.angle_deg)
            for c, power in zip(channels, powers_db, strict=True)
        ]

    def _interferers(self, kinds: Any, powers_db: Any, spread_s: float) -> Complexes:
        """Return (antennas, samples) that repeat, or no rows."""
        kinds, powers_db = [kind for kind in listed(kinds) if kind], listed(powers_db)
        if not kinds:
            return np.zeros((0, 1), np.complex64)
        if len(powers_db) not in (1, len(kinds)):
            raise ValueError(f"station_db has {len(powers_db)} values: give one, or one for each")
        each = zip(kinds, powers_db * (len(kinds) // len(powers_db)), strict=True)
        total: Complexes = np.sum(
            [
                other_station(
                    self.frame,
                    self.antennas,
                    self._interferer_samples,
                    kind,
                    power_db,
                    spread_s,
                    self.seed ^ index,
                )
                for index, (kind, power_db) in enumerate(each)
            ],
            axis=0,
        )
        return total

    def _gain(self) -> float:
        """The gain that an operator would set with all users sending."""
        given = self.impairments
        if given.level_db is None:
            return 1.0
        power = sum(float(channel.path_powers.sum()) for channel in self.channels)
        power += self.noise_variance * self.frame.fft_length / self.frame.delay_bins
        power += _amplitude(given.tone_db) ** 2 + _amplitude(given.dc_db) ** 2
        if self.interferers.size:  # a burst of theirs must not clip either
            pieces = abs(self.interferers.reshape(self.antennas, -1, 256)) ** 2
            power += float(pieces.mean(axis=(0, 2)).max())
        # Nor must the loudest of unequal chains.
        noise = self.noise_variance * (_amplitude(self._per_antenna("antenna_noise_db")) ** 2 - 1)
        noise *= self.frame.fft_length / self.frame.delay_bins
        power = max((power + noise) * _amplitude(self._per_antenna("antenna_gain_db")) ** 2)
        return float(_amplitude(given.level_db) / math.sqrt(power or 1))

    def _chains(self, phasors: Complexes) -> list[ReceiveChain]:
        given = self.impairments
        for antenna in given.dead_antennas:
            checks.whole("dead_antennas", antenna, 0, self.antennas - 1)
        longest_s = _MOST_CHAIN_DELAY / self.frame.sample_rate
        checks.number("chain_delay_s", given.chain_delay_s, 0, longest_s)
        filters = delay_filters(
            self.chain_delays_s * self.frame.sample_rate, given.filter_bandwidth
        )
        return [
            ReceiveChain(
                dead=antenna in given.dead_antennas,
                tone=complex(_amplitude(given.tone_db) * tone),
                image=complex(_amplitude(given.iq_image_db) * image),
                taps=(self.gain * self.chain_gains[antenna] * filters[antenna]).tolist(),
                dc=complex(self.gain * _amplitude(given.dc_db) * dc),
                noise_gain=float(_amplitude(self._per_antenna("antenna_noise_db")[antenna])),
                late_samples=int(self._per_antenna("antenna_late_samples")[antenna]),
            )
            for antenna, (tone, image, dc) in enumerate(phasors.T)
        ]

    def _users(
        self, arrival_s: PerUser, frequency_offset_hz: PerUser, random: np.random.Generator
    ) -> list[UserRadio]:
        users = zip(
            self._per_user("arrival_s", arrival_s, -math.inf, math.inf),
            self._per_user("clock_ppm", self.impairments.clock_ppm, -1000, 1000),
            self._per_user("frequency_offset_hz", frequency_offset_hz, -math.inf, math.inf),
            np.exp(2j * np.pi * random.random(self.frame.users)),
            strict=True,
        )
        image = _amplitude(self.impairments.iq_image_db)
        carrier, backoff_db = self.frame.carrier_frequency, self.impairments.amplifier_backoff_db
        saturation = math.inf if backoff_db is None else _amplitude(backoff_db)
        return [
            UserRadio(
                arrival,
                ppm / 1e6,
                offset + ppm / 1e6 * carrier,
                complex(image * phasor),
                saturation,
            )
            for arrival, ppm, offset, phasor in users
        ]


PATH_OPTIONS = (*SCENARIO_FIELDS, "max_delay_s")


def radio_option_names() -> list[str]:
    """Every keyword of RadioSettings."""
    own = ("snr_db", "seed", "impairments", "channels", "station", "station_db", "station_spread_s")
    per_user = ("arrival_s", "frequency_offset_hz", "power_db", "swing_db", "swing_period_s")
    return [*own, *per_user, *PATH_OPTIONS, *Impairments.field_names()]


def too_wide(frame: Frame) -> str:
    """Say so if the frame's band leaves the radio's filters no room."""
    if frame.delay_bins <= _WIDEST * frame.fft_length:
        return ""
    step = frame.delay_bins // math.gcd(frame.delay_bins, frame.cp_length)
    roomy = math.ceil(frame.delay_bins * 4 / 3 / step) * step  # with a whole prefix
    return (
        f"fft_length = {frame.fft_length} leaves a radio's filters no room, so the outer "
        f"subcarriers suffer: use {roomy}"
    )


def draw_paths(
    frame: Frame, antennas: int, seed: int, max_delay_s: float | None = None, **fields: Any
) -> list[Channel]:
    """Draw a Scenario's channels, by default so that the guards keep room for users' offsets.

    The Dopplers then fill about half of their guard, and the `paper` profile's delays three
    quarters of theirs. Delays are scaled down so that none exceeds `max_delay_s`.
    """
    guard_hz = frame.guard_doppler // 2 * frame.doppler_bin_hz
    fitting_kmh = 0.55 * guard_hz / frame.carrier_frequency * _LIGHT_KMH
    scenario = Scenario(**{"speed_kmh": min(Scenario().speed_kmh, fitting_kmh), **fields})
    channels = scenario.draw(frame, antennas, seed)
    if scenario.profile == "paper":
        longest_s = frame.guard_delay * frame.delay_bin_s
        max_delay_s = 0.75 * longest_s if max_delay_s is None else max_delay_s
    else:
        longest_s = max(float(channel.delay_s.max(initial=0)) for channel in channels)
    if max_delay_s is not None and checks.number("max_delay_s", max_delay_s, 0) < longest_s:
        for channel in channels:
            channel.delay_s = channel.delay_s * (max_delay_s / longest_s)
    return channels


def delay_filters(delays: Reals, bandwidth: float = 1.0) -> Reals:
    """Return a low-pass filter for each delay in samples, (delays, taps), centred on no delay."""
    if bandwidth == 1 and not np.any(delays):
        return np.ones((len(delays), 1))
    reach = _FILTER_REACH + math.ceil(np.abs(delays).max())
    times = np.arange(-reach, reach + 1) - delays[:, None]
    taps = _kernels.kaiser_sinc(times, _FILTER_REACH, _FILTER_BETA, bandwidth)
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


def _amplitude(decibels: Any) -> Any:
    return 10 ** (decibels / 20)
