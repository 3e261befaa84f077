# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands timed bursts to a real device, and watches what becomes of them."""

import collections
import logging
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import blocks

from .. import _blocks, phy
from ..blocks.lifetime import KeptBlock
from ..phy.math.resampling import Resampler
from .device import explained
from .rates import BurstResampler
from .usrp import Usrp
from .watchdog import Watchdog

LENGTH_KEY: str = _blocks.burst_timer.length_key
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


class BurstSink:
    """Wires `feeder`, whose `end_s()` tells when its latest burst ends, to a device in `graph`."""

    def __init__(self, graph: Any, frame: phy.Frame, feeder: Any, usrp: Usrp) -> None:
        self.counts: collections.Counter[str] = collections.Counter()
        slot_s = _blocks.burst_timer.slot_samples(frame) / frame.sample_rate
        self._events = _Events(usrp, feeder.end_s, self.counts, slot_s)
        self._watchdog = Watchdog("has taken no samples")
        chain = [feeder]
        if usrp.rate != frame.sample_rate:
            resampler = Resampler(frame.sample_rate, usrp.rate, frame.bandwidth)
            chain.append(BurstResampler(resampler, LENGTH_KEY))
        graph.connect(*chain, usrp.block)
        for channel in range(1, usrp.channels):  # open only because the device demands it
            graph.connect(chain[-1], blocks.multiply_const_cc(0), (usrp.block, channel))
        graph.msg_connect(usrp.block, "async_msgs", self._events, "events")
        self._usrp, self._end_s, self._last = usrp, feeder.end_s, chain[-1]

    def check(self) -> None:
        """Raise ValueError if the device has stopped."""
        if self._end_s():
            with explained("the device does not answer", "check its cable and power"):
                self._usrp.now_s()
            taken = self._usrp.block.nitems_read(0)
            self._watchdog.check(taken, waiting=taken < self._last.nitems_written(0))


class _Events(KeptBlock):
    """Counts the device's reports, and keeps the flowgraph until the last burst has left."""

    def __init__(
        self,
        usrp: Usrp,
        end_s: Callable[[], float],
        counts: collections.Counter[str],
        slot_s: float,
    ) -> None:
        super().__init__("otfs_usrp_events", None, None)
        self._usrp, self._end_s, self._counts = usrp, end_s, counts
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
            self._usrp.wait_until(self._end_s() + 0.05)
        except RuntimeError as error:
            _log.error("the device does not answer: check its link. UHD says: %s", error)
        while (message := self.delete_head_nowait(pmt.intern("events"))) is not None:
            self.count(message)
        return True
