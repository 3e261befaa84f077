# SPDX-License-Identifier: GPL-3.0-or-later
"""An array that also sends a downlink."""

import dataclasses
from typing import Any

from .. import _blocks, phy
from ..blocks.ports import connect_own_port, connect_ports
from ..blocks.shedding import load_shedder
from ..duplex.air import VirtualCell
from ..duplex.schedule import CYCLE_SLOTS, WINDOW_SLOTS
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
from .duplex_blocks import CellSource, DeviceEnd, RecordListener
from .frame_clock import FrameClock
from .tuning import require_text, takes_tuning
from .usrp import Usrp
from .virtual import BACKOFF_DB, VirtualDevice

_MOST_WAIT_S = 0.2  # of a slot's samples. A user awaits the answer to its probe for 0.6 s
_CUT_SAMPLES = 32  # before a slot, halfway through the gap between two bursts


class usrp_base_station(usrp_array_source):
    """A `usrp_array_source` whose device also sends a downlink, to which the users lock.

    Connect message port "frames" to the packet receiver's "frames", which say what has arrived.
    Connect it to its "bursts" as well, so that the probes need not wait for the decoder. If the
    receiver falls behind a real device, whole slots are dropped from the outputs, the probes' last.
    PDUs on "pdus0", "pdus1", ... go to those users. Port "control" gives each user's state.

    downlink_frequency, downlink_gain: in Hz and dB. A real device needs both.
    downlink_port, downlink_subdev: as `port` and `subdev`, which are the receiver's.
    code: the uplink's, or "auto" to choose each user's rate. A user with another does not join.
    retries: how often lost bytes are sent to a user again. 0 sends everything once.
    lead_s: how long before its time a burst is handed to the device, from 0.01 to 0.1.
    drop: drops the PDUs that would wait more than 0.1 s, as IP wants. Otherwise they all wait.

    The other arguments are those of `usrp_array_source`.
    """

    @takes_tuning
    def __init__(
        self,
        frame: phy.Frame,
        antennas: int,
        device: str | VirtualDevice,
        downlink_frequency: float,
        downlink_gain: float | None = None,
        frequency: float | None = None,
        gain: float | None = None,
        *,
        code: str = "convolutional",
        retries: int = RETRIES,
        lead_s: float = LEAD_S,
        drop: bool = False,
        lo_sharing: str = "internal",
        downlink_port: str = "",
        downlink_subdev: str = "",
        **tuning: Any,
    ) -> None:
        terms = Terms(frame, code, downlink_frequency, frequency)
        if not isinstance(device, VirtualDevice) and devices.is_virtual(device):
            device = VirtualDevice(device, code=code)
        if isinstance(device, str) and downlink_gain is None:
            raise ValueError("a downlink transmits, so it needs an explicit gain: start low")
        self.end = StationEnd(terms, lead_s, BACKOFF_DB, retries)
        self.cell: VirtualCell | None = None  # on the virtual device
        self._sink: BurstSink | None = None
        self._shedder: Any = None
        self._downlink: dict[str, Any] = {
            "frequency": terms.downlink_frame.carrier_frequency,
            "gain": downlink_gain,
            "port": require_text("downlink_port", downlink_port),
            "subdev": require_text("downlink_subdev", downlink_subdev),
        }
        self._drop = checks.flag("drop", drop)
        super().__init__(frame, antennas, device, frequency, gain, lo_sharing=lo_sharing, **tuning)
        # Probes lie halfway between slots.
        self.frame_clock = FrameClock(terms.schedule.slot_s / 2, False)
        self._listener = RecordListener(self.end)
        self.message_port_register_hier_in("frames")
        self.message_port_register_hier_out("control")
        for port in ("frames", "control"):
            connect_own_port(self, self._listener, port)
        for user in range(frame.users):
            self.message_port_register_hier_in(f"pdus{user}")
            connect_own_port(self, self._block, f"pdus{user}")

    def check(self) -> None:
        """Raise ValueError if the device or the downlink has stopped."""
        super().check()
        if self._block.error:
            raise ValueError(self._block.error)
        if self._sink is not None:
            self._sink.check()

    def statistics(self) -> dict[str, Any]:
        """Return those of the array, the downlink's counts of bursts and faults, and `users`.

        That has each user's `state`, and `late_s`, `offset_hz` and `excess_db` of its last probe.
        Its `downlink` has the `rate`, `sent_bytes`, `confirmed_bytes`, `resent`, `restarts` and
        `dropped_pdus` of the data for that user.
        `skipped_slots` are beacons that the host was too late to make, and `dropped_slots` are
        received slots that the receiver was too slow for.
        """
        faults = {name: self._sink.counts[name] if self._sink else 0 for name in REMEDIES}
        if self.cell is not None:
            faults["late_bursts"] = self.cell.late_bursts
        return {
            **super().statistics(),
            **faults,
            "bursts": self.end.maker.bursts,
            "skipped_slots": self.end.skipped_slots,
            "dropped_slots": self._shedder.dropped() if self._shedder else 0,
            "dropped_pdus": sum(outbox.dropped for outbox in self.end.outboxes.values()),
            "users": self.end.status(),
        }

    def _connect_virtual(self, frame: phy.Frame, antennas: int, device: VirtualDevice) -> None:
        options = device.radio_options(frame, antennas)
        names = [name for name in options.pop("tun", "").split(":") if name]
        paths = device.payloads(frame)
        if names and (device.files or len(names) > len(paths)):
            raise ValueError(f"tun takes a name for each of up to {len(paths)} users, and no files")
        terms = Terms(
            frame,
            device.code,
            self.end.terms.downlink_frame.carrier_frequency,
            self.end.terms.frequency,
        )
        settings = (self.end.lead_s, BACKOFF_DB, self.end.retries)
        ends = {user: UserEnd(terms, user, *settings) for user in paths}
        for end, name in zip(ends.values(), names, strict=False):
            end.tun = Tun(name)
        for user, path in paths.items() if not names else ():
            ends[user].file = FileFeed(path, most_reads=device.packets)
            if device.files or device.packets:
                ends[user].patience_s = PATIENCE_S
        self.cell = VirtualCell(self.end, ends, antennas, BACKOFF_DB, **options)
        source = CellSource(self.cell, self.end, device.pace, self._drop)
        source.gives_up = bool(device.files or device.packets)
        self._block: CellSource | DeviceEnd = source
        for sink in (self, self._monitor):
            connect_ports(self, source, sink, antennas)

    def _connect_real(self, frame: phy.Frame, antennas: int, usrp: Usrp) -> None:
        terms, downlink = self.end.terms, self.end.terms.downlink_frame
        slots = _blocks.load_shedder.Slots(
            frame.sample_rate, CYCLE_SLOTS, WINDOW_SLOTS, _CUT_SAMPLES
        )
        self._shedder = load_shedder(
            antennas, terms.slot_samples, terms.schedule.slot_s, _MOST_WAIT_S, slots=slots
        )
        self._connect_stream(frame, antennas, usrp, self._shedder)
        connect_ports(self, self._shedder, self, antennas)
        # A B210 that receives on two channels must also send on two.
        channels = antennas if devices.family(usrp.block) == "b2" else 1
        block = devices.open_sink(self._arguments, LENGTH_KEY, channels)
        tuning = dataclasses.replace(self._tuning, **self._downlink)
        sender = Usrp(block, self._arguments, downlink, channels, tuning)
        for channel in range(1, channels):
            block.set_gain(block.get_gain_range(channel).start(), channel)
        self._block = DeviceEnd(self.end, usrp.rate, sender.checked_now_s, self._drop)
        self.connect((usrp.block, 0), self._block)
        self._sink = BurstSink(self, downlink, self._block, sender, self.end.lead_s)
