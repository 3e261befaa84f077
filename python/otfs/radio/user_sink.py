# SPDX-License-Identifier: GPL-3.0-or-later
"""One user's transmitter."""

import collections
import logging
from typing import Any

import pmt
from gnuradio import gr

from .. import _blocks, phy
from ..blocks.lifetime import KeptBlock
from ..blocks.packets import packet_receiver
from ..blocks.ports import signature
from ..phy.math import checks
from ..phy.math.resampling import Resampler
from . import device as devices
from .rates import BurstResampler
from .usrp import Tuning, Usrp
from .virtual import BACKOFF_DB, LEAD_S, VirtualDevice, undo_backoff
from .watchdog import Watchdog

_log = logging.getLogger(__name__)
_COUNTS = {
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "time_error": "late_bursts",
    "seq_error": "link_errors",
    "seq_error_in_burst": "link_errors",
}
REMEDIES = {
    "underflows": (
        "the host fell behind within a burst: add num_send_frames=512 to the device arguments, "
        "or raise lead_s"
    ),
    "late_bursts": "a burst reached the device after its time: raise lead_s",
    "link_errors": "packets were lost on the way to the device: check the cable and the MTU",
}


class usrp_user_sink(gr.hier_block2):
    """Sends one user's bursts from a USRP, in the slots of a frame clock common to all users.

    The input is whole bursts of about unit power, as from packet_transmitter. The frame clock
    starts again at each PPS, so users with one reference and one PPS send at the same moments.

    device, clock_source, time_source, lo_offset, port, subdev: as for usrp_array_source.
    frequency, gain: in Hz and dB. They have no defaults: they decide what goes on the air.
    timing_advance_s: sends this much earlier, to make up for the way to the array.
    backoff_db: the mean power under full scale. A burst that would still clip is scaled down.
    lead_s: how long before its slot a burst is handed to the device.

    On the virtual device `station` is the packet_receiver of a simulated base station.
    """

    def __init__(
        self,
        frame: phy.Frame,
        device: str | VirtualDevice,
        frequency: float | None = None,
        gain: float | None = None,
        *,
        timing_advance_s: float = 0.0,
        backoff_db: float = BACKOFF_DB,
        lead_s: float = LEAD_S,
        clock_source: str = "auto",
        time_source: str = "auto",
        lo_offset: float | None = None,
        port: str = "",
        subdev: str = "",
    ) -> None:
        if frequency is None or gain is None:
            raise ValueError(
                "transmitting needs an explicit frequency and gain: give a frequency that you may "
                "use, in Hz, and start with a low gain"
            )
        tuning = Tuning(
            frequency=frequency,
            gain=gain,
            clock_source=clock_source,
            time_source=time_source,
            lo_offset=lo_offset,
            port=port,
            subdev=subdev,
        )
        if not isinstance(device, VirtualDevice) and devices.is_virtual(device):
            device = VirtualDevice(device)
        clock = None if isinstance(device, VirtualDevice) else _Clock()
        backoff_db = checks.number("backoff_db", backoff_db)
        timer = _blocks.burst_timer(frame, backoff_db, checks.number("lead_s", lead_s), clock)
        tuning.warn_if_off_carrier(frame)
        super().__init__("otfs_usrp_user_sink", signature([gr.sizeof_gr_complex]), signature([]))
        self._timer = timer
        self._usrp: Usrp | None = None
        self._watchdog = Watchdog("has taken no samples")
        self._counts: collections.Counter[str] = collections.Counter()
        self.station: packet_receiver | None = None
        self.set_timing_advance_s(timing_advance_s)
        if isinstance(device, VirtualDevice):
            self._connect_virtual(frame, device, backoff_db)
        elif clock is not None:
            tuning = tuning.with_references_of(device)
            clock.usrp = Usrp(devices.open_sink(device, timer.length_key), frame, 1, tuning)
            self._connect_real(frame, clock.usrp)

    def set_timing_advance_s(self, timing_advance_s: float) -> None:
        self._timer.set_timing_advance_s(checks.number("timing_advance_s", timing_advance_s))

    def check(self) -> None:
        """Raise ValueError if a real device has stopped. Call it now and then while it runs."""
        if self._usrp is not None and self._timer.frames():
            with devices.explained("the device does not answer", "check its cable and power"):
                self._usrp.now_s()
            taken = self._usrp.block.nitems_read(0)
            self._watchdog.check(taken, waiting=taken < self._feeder.nitems_written(0))

    def statistics(self) -> dict[str, int]:
        """Return the counts of bursts, and of the faults that the device has reported."""
        return {
            "bursts": self._timer.frames(),
            "reduced_bursts": self._timer.reduced(),
            "bad_bursts": self._timer.bad_frames(),
            **{name: self._counts[name] for name in REMEDIES},
        }

    def _connect_real(self, frame: phy.Frame, usrp: Usrp) -> None:
        if frame.users > 1 and usrp.time_source == "internal":
            _log.warning(
                "on its internal time this user is not in step with any other: for several at "
                "once, set clock_source to external or gpsdo"
            )
        slot_s = self._timer.slot_samples(frame) / frame.sample_rate
        self._events = _Events(usrp, self._timer, self._counts, slot_s)
        chain = [self._timer]
        if usrp.rate != frame.sample_rate:
            resampler = Resampler(frame.sample_rate, usrp.rate, frame.bandwidth)
            chain.append(BurstResampler(resampler, self._timer.length_key))
        self.connect(self, *chain, usrp.block)
        self._usrp, self._feeder = usrp, chain[-1]
        self.msg_connect(usrp.block, "async_msgs", self._events, "events")

    def _connect_virtual(self, frame: phy.Frame, device: VirtualDevice, backoff_db: float) -> None:
        antennas = checks.whole("antennas", device.antennas or max(4, frame.users))
        radio = device.radio(frame, antennas)
        self.station = packet_receiver(frame, antennas, device.code)
        self.connect(self, self._timer, undo_backoff(backoff_db), radio)
        for antenna in range(antennas):
            self.connect(device.paced(self, frame, radio, antenna), (self.station, antenna))
        if not device.quiet:
            self._summary = _Summary(self.station, self._timer)
            self.msg_connect(self.station, "frames", self._summary, "frames")


class _Summary(KeptBlock):
    """Prints what the virtual base station has received, when that ends."""

    def __init__(self, station: packet_receiver, timer: Any) -> None:
        super().__init__("otfs_virtual_summary", None, None)
        self._station, self._timer = station, timer
        self.message_port_register_in(pmt.intern("frames"))
        self.set_msg_handler(pmt.intern("frames"), self.drop)

    def drop(self, _message: Any) -> None:
        """The messages serve only to tell of the station's end."""

    def stop(self) -> bool:
        packets = sum(user["packets"] for user in self._station.statistics()["users"])
        sent = self._timer.frames()
        print(f"The virtual base station has received {packets:,} of {sent:,} packets.", flush=True)
        return True


class _Clock:
    """The timer's settings are checked before the device is opened, so it gets its clock later."""

    usrp: Usrp

    def __call__(self) -> float:
        return self.usrp.now_s()


class _Events(KeptBlock):
    """Counts the device's reports, and keeps the flowgraph until the last burst has left."""

    def __init__(
        self, usrp: Usrp, timer: Any, counts: collections.Counter[str], slot_s: float
    ) -> None:
        super().__init__("otfs_usrp_events", None, None)
        self._usrp, self._timer, self._counts = usrp, timer, counts
        self._slot_s = slot_s
        self._late_s: float | None = None  # when the burst under way was found late
        self.message_port_register_in(pmt.intern("events"))
        self.set_msg_handler(pmt.intern("events"), self.count)

    def count(self, message: Any) -> None:
        codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
        events = {str(pmt.nth(index, codes)) for index in range(pmt.length(codes))}
        if "time_error" in events and not self._is_another_late_burst(pmt.cdr(message)):
            events.remove("time_error")
        if "burst_ack" in events:
            self._late_s = None
        for name in filter(None, {_COUNTS.get(event) for event in events}):
            self._counts[name] += 1
            if self._counts[name] == 1:
                _log.warning("%s. More like it are only counted", REMEDIES[name])

    def _is_another_late_burst(self, fields: Any) -> bool:
        """The device reports each packet of a late burst."""
        stamp = pmt.to_python(pmt.dict_ref(fields, pmt.intern("time_spec"), pmt.PMT_NIL))
        time_s = sum(stamp) if stamp else 0.0
        another = self._late_s is None or abs(time_s - self._late_s) >= 0.99 * self._slot_s
        self._late_s = time_s if another else self._late_s
        return another

    def stop(self) -> bool:
        try:
            self._usrp.wait_until(self._timer.end_s() + 0.05)
        except RuntimeError as error:
            _log.error("the device does not answer: check its link. UHD says: %s", error)
        while (message := self.delete_head_nowait(pmt.intern("events"))) is not None:
            self.count(message)
        return True
