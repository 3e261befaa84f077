# SPDX-License-Identifier: GPL-3.0-or-later
"""A user that takes its timing and frequency from the downlink."""

import math
import os
from typing import Any

from gnuradio import gr

from .. import phy
from ..blocks.packets import packet_receiver
from ..blocks.ports import connect_own_port, connect_ports, signature
from ..duplex.air import VirtualCell
from ..duplex.sender import RETRIES
from ..duplex.station import StationEnd
from ..duplex.terms import LEAD_S, Terms
from ..duplex.traffic import FileFeed
from ..duplex.tun import Tun
from ..duplex.user import PATIENCE_S, UserEnd
from ..phy.math import checks
from . import device as devices
from .array_source import usrp_array_source
from .burst_reports import REMEDIES
from .burst_sink import LENGTH_KEY, BurstSink
from .duplex_blocks import CellSource, DeviceEnd, Forwarder, RecordListener
from .tuning import Tuning, require_text, takes_tuning
from .usrp import Usrp
from .virtual import BACKOFF_DB, VirtualDevice


class usrp_locked_user(gr.hier_block2):
    """One user on a USRP with no reference of its own. It listens, joins, and then sends.

    PDUs of up to 1 MiB on message port "pdus" go to the base station, once the user is locked.
    Those from the base station leave on "received".

    file: is sent in place of the PDUs, again and again with `repeat`. Otherwise the flowgraph ends
    when all of it is acknowledged or given up, and `shortfall()` says which.
    frequency, gain: of the uplink, in Hz and dB. The user may lower its power, but never raises it.
    downlink_frequency, receive_gain: in Hz and dB. None is the middle of the device's range.
    receive_port, receive_subdev: of the downlink. An empty subdevice follows `subdev`.
    code: the uplink's, or "auto" to let the base station choose the rate.
    retries: how often lost bytes are sent again. 0 sends everything once.
    lead_s: how long before its time a burst is handed to the device, from 0.01 to 0.1.
    drop: drops the PDUs that would wait more than 0.1 s, as IP wants. Otherwise they all wait.

    The other arguments are those of `usrp_user_sink`. On the virtual device `station` is the
    packet_receiver of a simulated base station.
    """

    @takes_tuning
    def __init__(
        self,
        frame: phy.Frame,
        device: str | VirtualDevice,
        user: int,
        downlink_frequency: float,
        frequency: float | None = None,
        gain: float | None = None,
        *,
        file: str | os.PathLike[str] = "",
        repeat: bool = False,
        receive_gain: float | None = None,
        code: str = "convolutional",
        retries: int = RETRIES,
        backoff_db: float = BACKOFF_DB,
        lead_s: float = LEAD_S,
        drop: bool = False,
        receive_port: str = "",
        receive_subdev: str = "",
        **tuning: Any,
    ) -> None:
        uplink = Tuning.for_sending(frequency, gain, **tuning)
        self.end = UserEnd(
            Terms(frame, code, downlink_frequency, frequency), user, lead_s, backoff_db, retries
        )
        if file:
            self.end.file = FileFeed(file, checks.flag("repeat", repeat))
            self.end.patience_s = math.inf if repeat else PATIENCE_S
        uplink.warn_if_off_carrier(frame)
        drop = checks.flag("drop", drop)
        receiving = {
            "gain": receive_gain,
            "port": require_text("receive_port", receive_port),
            "subdev": require_text("receive_subdev", receive_subdev) or uplink.subdev,
        }
        super().__init__("otfs_usrp_locked_user", signature([]), signature([]))
        self.station: packet_receiver | None = None
        self.cell: VirtualCell | None = None
        self._watched: list[usrp_array_source | BurstSink] = []
        self._sink: BurstSink | None = None
        if isinstance(device, VirtualDevice):
            self._connect_virtual(device, drop)
        elif devices.is_virtual(device):
            self._connect_virtual(VirtualDevice(device, code=code), drop)
        else:
            self._connect_real(device, uplink.with_references_of(device), receiving, drop)
        self.message_port_register_hier_in("pdus")
        self.message_port_register_hier_out("received")
        for port in ("pdus", "received"):
            connect_own_port(self, self.block, port)

    def check(self) -> None:
        """Raise ValueError if the device has stopped. Call it now and then while it runs."""
        if self.block.error:
            raise ValueError(self.block.error)
        for each in self._watched:
            each.check()

    def shortfall(self) -> str:
        """Return how much of `file` has not arrived, and why. Empty if it is whole."""
        return self.end.shortfall()

    def statistics(self) -> dict[str, Any]:
        """Return `state` and its `reason`, the corrections, and counts of bursts and faults.

        The corrections are `clock_ppm`, `advance_s`, `offset_hz` and `attenuation_db`.
        `skipped_slots` are its turns that had passed when the host came to them.
        `confirmed_bytes` are those of `sent_bytes` that the base station has delivered, and
        `resent` counts the packets that repeated bytes. `rate` is an index into phy.RATES, or None.
        """
        faults = {name: self._sink.counts[name] if self._sink else 0 for name in REMEDIES}
        if self.cell is not None:
            faults["late_bursts"] = self.cell.users[self.end.user].late_bursts
        return {**self.end.status(), **faults}

    def _connect_real(
        self, device: str, uplink: Tuning, receiving: dict[str, Any], drop: bool
    ) -> None:
        terms, device = self.end.terms, devices.completed(device)
        references = {"clock_source": uplink.clock_source, "time_source": uplink.time_source}
        source = usrp_array_source(terms.downlink_frame, 1, device, **receiving, **references)  # type: ignore[arg-type]
        sender = Usrp(devices.open_sink(device, LENGTH_KEY), device, terms.frame, 1, uplink)
        self.block: DeviceEnd | CellSource = DeviceEnd(
            self.end, terms.frame.sample_rate, sender.checked_now_s, drop
        )
        self.connect(source, self.block)
        self._sink = BurstSink(self, terms.frame, self.block, sender, self.end.lead_s)
        self._watched = [source, self._sink]

    def _connect_virtual(self, device: VirtualDevice, drop: bool) -> None:
        end, frame = self.end, self.end.terms.frame
        antennas = checks.whole("antennas", device.antennas or max(4, frame.users))
        options = device.radio_options(frame, antennas)
        terms = Terms(
            frame, device.code, end.terms.downlink_frame.carrier_frequency, end.terms.frequency
        )
        station = StationEnd(terms, end.lead_s, end.maker.backoff_db, end.sender.retries)
        name = options.pop("tun", "")
        station.tun = Tun(name) if name else None
        self.cell = VirtualCell(station, {end.user: end}, antennas, end.maker.backoff_db, **options)
        self.block = CellSource(self.cell, end, device.pace, drop)
        self.block.gives_up = end.file is not None
        self.station = packet_receiver(frame, antennas, device.code)
        connect_ports(self, self.block, self.station, antennas)
        self.msg_connect(self.station, "frames", RecordListener(station), "frames")
        if name:
            Forwarder(station).listen_to(self, self.station)
