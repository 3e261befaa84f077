# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that saves what a packet receiver measures of the channels."""

import contextlib
import logging
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from .. import _blocks, phy
from ..blocks.lifetime import KeptBlock
from ..phy.math import checks
from .writing import ChannelWriter

_log = logging.getLogger(__name__)
_PORTS = ("channels", "frames")
_MOST_WAITING = 2048  # messages, for their partners on the other port


class channel_sink(KeptBlock):
    """Saves a packet receiver's ports "channels" and "frames" as a channels file, .npz or .mat.

    The file appears when the flowgraph stops. `error` holds what went wrong, if anything did.
    """

    def __init__(self, frame: phy.Frame, antennas: int, path: str | os.PathLike[str]) -> None:
        self._writer = ChannelWriter(frame, checks.whole("antennas", antennas, 1, 64), path)
        super().__init__("otfs_channel_sink", None, None)
        self.error = ""
        self._frame, self._origin = frame, _Origin(frame)
        self._waiting: dict[str, dict[int, Any]] = {port: {} for port in _PORTS}
        for port, handler in zip(_PORTS, (self.take_estimate, self.take_record), strict=True):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def take_estimate(self, message: Any) -> None:
        """Handle a message on port "channels"."""
        self._take("channels", message)

    def take_record(self, message: Any) -> None:
        """Handle a message on port "frames"."""
        self._take("frames", message)

    def stop(self) -> bool:
        """The scheduler calls this when the flowgraph stops. It writes the file."""
        for port in _PORTS:
            while (message := self.delete_head_nowait(pmt.intern(port))) is not None:
                self._take(port, message)
        try:
            self._writer.close()
        except (OSError, ValueError) as error:
            self._fail(error)
        return True

    def _take(self, port: str, message: Any) -> None:
        with contextlib.suppress(RuntimeError, TypeError, ValueError):  # a message of another kind
            index = pmt.to_uint64(pmt.dict_ref(message, pmt.intern("frame_index"), pmt.PMT_NIL))
            self._waiting[port][index] = message
            if len(self._waiting[port]) > _MOST_WAITING:
                del self._waiting[port][next(iter(self._waiting[port]))]
            if all(index in each for each in self._waiting.values()) and not self.error:
                estimate, record = (self._waiting[each].pop(index) for each in _PORTS)
                self._add(_blocks.estimate_from_pmt(self._frame, estimate), pmt.to_python(record))

    def _add(self, estimate: phy.Estimate, record: Mapping[str, Any]) -> None:
        """The synchroniser centres each frame anew, in delay and in Doppler. This undoes that."""
        offset_hz, origin_s = record["frequency_offset_hz"], self._origin.of(record)
        late_s = record["time_s"] - origin_s + record["origin_s"]
        channels = []
        for each in estimate.channels:
            delay_s, doppler_hz = each.delay_s + late_s, each.doppler_hz + offset_hz
            # A path's phase counts from its own arrival, which must not turn it against the others.
            turns = doppler_hz * delay_s - each.doppler_hz * each.delay_s
            gains = each.gains * np.exp(2j * np.pi * turns)[:, None]
            channels.append(phy.Channel(self._frame, delay_s, doppler_hz, gains))
        notes = {
            "time_s": record["time_s"],
            "origin_s": origin_s,
            "frequency_offset_hz": offset_hz,
            "noise_variance": estimate.noise_variance,
            "snr_db": [
                phy.decibels(each.power / estimate.noise_variance) if each.present else math.nan
                for each in channels
            ],
        }
        try:
            self._writer.add(channels, notes)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.error = f"{self._writer.path} could not be written: {error}"
        _log.error("%s", self.error)


class _Origin:
    """The time of delay 0 in each frame: the first frame's arrival, plus whole slots."""

    def __init__(self, frame: phy.Frame) -> None:
        self._frame = frame
        self._burst_s = phy.burst_samples(frame) / frame.sample_rate
        self._slot_s = _blocks.burst_timer.slot_samples(frame) / frame.sample_rate
        self._origin_s: float | None = None

    def of(self, record: Mapping[str, Any]) -> float:
        frame, time_s = self._frame, float(record["time_s"])
        last_s = time_s if self._origin_s is None else self._origin_s
        # An offset that no Doppler explains is the clocks', and shortens the slots as much.
        offset_hz = record["frequency_offset_hz"]
        of_clocks = abs(offset_hz) > frame.guard_doppler / 2 * frame.doppler_bin_hz
        pace = 1 + of_clocks * offset_hz / frame.carrier_frequency
        gap_s = (time_s - last_s) * pace
        # Bursts follow each other at once, or fill the slots of a clock that restarts each second.
        restarts = [1 % self._slot_s * (gap_s // 1 + more) for more in (0, 1)]
        rests = [math.remainder(gap_s, self._burst_s)]
        rests += [math.remainder(gap_s - spare_s, self._slot_s) for spare_s in restarts]
        rest_s = min(rests, key=abs)
        on_time = (
            abs(rest_s)
            < 0.5 * (self._slot_s - self._burst_s) + frame.guard_delay * frame.delay_bin_s
        )
        self._origin_s = time_s - rest_s * on_time
        return self._origin_s
