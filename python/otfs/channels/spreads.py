# SPDX-License-Identifier: GPL-3.0-or-later
"""Delay profiles, Doppler spectra and their spreads, as a frame would see them.

All come from the response, and not from the paths' powers: the paths of a measured diffuse channel
overlap, and only their sum has a meaning.
"""

from typing import NamedTuple

import numpy as np

from ..phy.channel.paths import Channel
from ..phy.math.arrays import Reals
from ..phy.waveform.frame import Frame
from .reading import ChannelFile

MOST_DROPS = 400
_OVERSAMPLING = 4


class Spreads(NamedTuple):
    """The first five are (drop, user), and NaN for a user with no path."""

    power: Reals
    mean_delay_s: Reals
    delay_spread_s: Reals  # RMS
    mean_doppler_hz: Reals
    doppler_spread_hz: Reals  # RMS
    drops: Reals  # their places in the file
    delays_s: Reals  # about each mean
    delay_profiles: Reals  # (drop, user, delays), each with a peak of 1
    dopplers_hz: Reals
    doppler_spectra: Reals  # (drop, user, dopplers)

    def overall(self, name: str) -> Reals:
        """Return a spread for each user, as the RMS over the drops."""
        squares = getattr(self, name) ** 2
        with np.errstate(invalid="ignore"):
            return np.asarray(np.sqrt(np.nansum(squares, 0) / np.isfinite(squares).sum(0)))


def measure_spreads(file: ChannelFile, frame: Frame) -> Spreads:
    """A long file is sampled evenly, at MOST_DROPS drops."""
    count, users = file.gains.shape[:2]
    drops = np.unique(np.linspace(0, count - 1, min(count, MOST_DROPS)).round().astype(int))
    reach = _OVERSAMPLING * min(max(frame.guard_delay, 8), frame.delay_bins // 2 - 1)
    lags = np.arange(-reach, reach + 1)
    shifts = np.fft.fftshift(
        np.fft.fftfreq(_OVERSAMPLING * frame.doppler_bins, 1 / frame.doppler_bins)
    )
    figures = np.full((5, len(drops), users), np.nan)
    profiles, spectra = (np.full((len(drops), users, len(axis)), np.nan) for axis in (lags, shifts))
    for row, user in np.ndindex(len(drops), users):
        used = (drops[row], user, file.gains[drops[row], user].any(axis=1))
        if used[2].any():
            unit = abs(file.gains[used]).max()
            channel = Channel(
                frame, file.delay_s[used], file.doppler_hz[used], file.gains[used] / unit
            )
            delay, doppler = (
                _moments(channel, channel.delay_s),
                _moments(channel, channel.doppler_hz),
            )
            figures[:, row, user] = (channel.power * float(unit) ** 2, *delay, *doppler)
            centred = Channel(
                frame, channel.delay_s - delay[0], channel.doppler_hz - doppler[0], channel.gains
            )
            along_delay, along_doppler = _profiles(centred)
            profiles[row, user], spectra[row, user] = along_delay[lags], along_doppler
    return Spreads(
        figures[0],
        figures[1],
        figures[2],
        figures[3],
        figures[4],
        drops,
        lags * frame.delay_bin_s / _OVERSAMPLING,
        profiles,
        shifts * frame.doppler_bin_hz,
        spectra,
    )


def _moments(channel: Channel, values: Reals) -> tuple[float, float]:
    """Return the mean and the RMS spread. Weighing each path by its value differentiates H."""
    centre = np.average(values, weights=channel.path_powers)
    width = abs(values - centre).max() or 1.0
    weights = (values - centre)[:, None] / width
    slope = Channel(
        channel.frame, channel.delay_s, channel.doppler_hz, channel.gains * weights
    ).response()
    response = channel.response()
    energy = np.vdot(response, response).real
    mean = np.vdot(response, slope).real / energy
    return centre + mean * width, np.sqrt(
        max(np.vdot(slope, slope).real / energy - mean**2, 0)
    ) * width


def _profiles(channel: Channel) -> tuple[Reals, Reals]:
    response = np.fft.fftshift(channel.response(), axes=2)
    symbols, subcarriers = channel.frame.shape
    tapered = response[:, :: max(symbols // 8, 1)] * np.hanning(subcarriers + 2)[1:-1]
    delays = np.sum(abs(np.fft.ifft(tapered, _OVERSAMPLING * subcarriers)) ** 2, axis=(0, 1))
    tapered = response[..., ::4] * np.hanning(symbols + 2)[1:-1, None]
    dopplers = np.sum(abs(np.fft.fft(tapered, _OVERSAMPLING * symbols, 1)) ** 2, axis=(0, 2))
    return delays / delays.max(), np.fft.fftshift(dopplers) / dopplers.max()
