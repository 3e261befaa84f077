# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs an end of the two-way link in a flowgraph: on a device's samples, or in the virtual air."""

import collections
import contextlib
import functools
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import phy
from ..blocks.lifetime import KeptBlock, KeptGeneralBlock
from ..duplex.air import STEP_S, VirtualCell
from ..duplex.bursts import TimedBurst
from ..duplex.station import Outcome, StationEnd
from ..duplex.traffic import Outbox
from ..duplex.user import UserEnd
from ..phy.math.arrays import Complexes
from .burst_reports import MOST_STARTS
from .burst_sink import LENGTH_KEY

_log = logging.getLogger(__name__)
_BATCH_S = 0.0025  # of samples at one go: each call takes Python's lock
_MOST_PDUS = 1024  # taken at one go
# A packet source stops at 256 PDUs in a port, and GNU Radio drops the oldest beyond 8,192.
_MOST_IN_PORT = 512
_PATIENCE_S = 4.0  # of air time, for simulated users whose files wait for a lock
_MOST_CATCHING_UP_S = 0.05
_key = functools.cache(pmt.intern)


class _EndBlock(KeptGeneralBlock):
    """Has the message ports of its end. PDUs wait there, which holds a packet source back."""

    def __init__(self, inputs: int, outputs: int, end: StationEnd | UserEnd, drop: bool) -> None:
        super().__init__("otfs_duplex_end", [np.complex64] * inputs, [np.complex64] * outputs)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.error = ""
        self._end, self._drop = end, drop
        if isinstance(end, UserEnd):
            self._outboxes = {"pdus": end.outbox}
            self.message_port_register_out(pmt.intern("received"))
        else:
            users = range(end.terms.frame.users)
            self._outboxes = {f"pdus{user}": end.outboxes[user] for user in users}
        # For each port, the oldest PDUs of a publisher that does not wait.
        self._surplus: dict[str, collections.deque[Any]] = {}
        for port in self._outboxes:
            self.message_port_register_in(pmt.intern(port))
            self._surplus[port] = collections.deque()

    def start(self) -> bool:
        self._save_surplus()
        return super().start()

    def general_work(self, inputs: Sequence[Complexes], outputs: Sequence[Complexes]) -> int:
        try:
            return self._work(inputs, outputs)
        except (OSError, ValueError) as error:
            self.error = str(error)
            _log.error("%s", error)
            return -1

    def _work(self, inputs: Sequence[Complexes], outputs: Sequence[Complexes]) -> int:
        raise NotImplementedError

    def _pass_pdus(self) -> None:
        self._save_surplus()
        for port, outbox in self._outboxes.items():
            self._fill(port, outbox)
        while isinstance(self._end, UserEnd) and self._end.received:
            pdu = self._end.received.popleft()
            message = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(pdu), list(pdu)))
            self.message_port_pub(pmt.intern("received"), message)

    def _save_surplus(self) -> None:
        for name, surplus in self._surplus.items():
            port = pmt.intern(name)
            for _ in range(self.nmsgs(port) - _MOST_IN_PORT):
                surplus.append(self.delete_head_nowait(port))

    def _fill(self, port: str, outbox: Outbox) -> None:
        surplus = self._surplus[port]
        for _ in range(_MOST_PDUS):
            if outbox.full and not self._drop:
                return
            message = surplus.popleft() if surplus else self.delete_head_nowait(pmt.intern(port))
            if message is None:
                return
            if outbox.full or (pdu := payload_of(message)) is None:
                outbox.dropped += 1
            else:
                outbox.put(pdu)


class DeviceEnd(_EndBlock):
    """From one antenna's samples, with their rx_time tags, to bursts for a USRP sink.

    rate: of the input, in Hz. A base station only takes its pace from it.
    clock: returns the device's time. The samples may lag that by as much as its queue holds.
    """

    def __init__(
        self, end: StationEnd | UserEnd, rate: float, clock: Callable[[], float], drop: bool
    ) -> None:
        super().__init__(1, 1, end, drop)
        self._rate, self._clock = end.terms.frame.sample_rate, clock
        self._ratio = self._rate / rate
        self._offset = 0  # from an input item's number to the device's sample number
        self._heard_s = 0.0
        self._due: Iterator[TimedBurst] = iter(())
        self._burst: TimedBurst | None = None
        self._written = 0  # of that burst
        self._starts_s: collections.deque[float] = collections.deque(maxlen=MOST_STARTS)
        self._slept = self._starved = False
        self.set_min_output_buffer(0, 2 * (round(end.lead_s * self._rate) + end.terms.slot_samples))

    def end_s(self) -> float:
        return self._end.sent_until / self._rate

    def take_starts_s(self) -> list[float]:
        return [self._starts_s.popleft() for _ in range(len(self._starts_s))]

    def forecast(self, _room: int, inputs: int) -> list[int]:
        # A demand that is not met makes the scheduler ask again for each half of the room, so this
        # block waits for its samples itself, and leaves that to the scheduler only if none come.
        if self._starved:
            self._save_surplus()
        return [int(self._starved)] * inputs

    def _work(self, inputs: Sequence[Complexes], outputs: Sequence[Complexes]) -> int:
        # One burst a call, so that none waits while the next is made.
        self._burst = self._burst or next(self._due, None)
        if self._burst is None:
            if self._end.finished:
                return -1
            lacking_s = _BATCH_S - len(inputs[0]) * self._ratio / self._rate
            if lacking_s > 0 and not self._slept:
                self._slept = True
                time.sleep(lacking_s)
                return 0
            self._slept, self._starved = False, not len(inputs[0])
            if not self._starved:
                self._take(inputs[0])
                self._due = self._end.due(lambda: max(self._heard_s, self._clock()))
                self._burst = next(self._due, None)
        return 0 if self._burst is None else self._write(self._burst, outputs[0])

    def _write(self, burst: TimedBurst, output: Complexes) -> int:
        first, samples = burst
        if not self._written:
            place = self.nitems_written(0)
            self.add_item_tag(0, place, pmt.intern(LENGTH_KEY), pmt.from_long(len(samples)))
            self.add_item_tag(0, place, pmt.intern("tx_time"), _stamp(first, self._rate))
            self._starts_s.append(first / self._rate)
        count = min(len(samples) - self._written, len(output))
        output[:count] = samples[self._written :][:count]
        self._written = (self._written + count) % len(samples)
        if not self._written:
            self._burst = None
        return count

    def _take(self, samples: Complexes) -> None:
        item, count = self.nitems_read(0), len(samples)
        tags = self.get_tags_in_window(0, 0, count, pmt.intern("rx_time"))
        for tag in sorted(tags, key=lambda tag: tag.offset):
            if tag.offset > item:
                count = tag.offset - item
                break
            self._offset = round(sum(pmt.to_python(tag.value)) * self._rate / self._ratio) - item
        self._pass_pdus()
        end = round((item + self._offset + count) * self._ratio)
        self._heard_s = end / self._rate
        if isinstance(self._end, UserEnd):
            self._end.listen(end - count, samples[:count])
        self.consume(0, count)


class CellSource(_EndBlock):
    """The virtual array's samples, no faster than `pace` times real time.

    end: the one whose PDUs this block's ports carry.
    """

    def __init__(
        self, cell: VirtualCell, end: StationEnd | UserEnd, pace: float, drop: bool
    ) -> None:
        super().__init__(0, cell.truth.antennas, end, drop)
        self._cell, self._step_s, self._due_s = cell, STEP_S / pace, 0.0
        self._ready: collections.deque[tuple[int, Complexes]] = collections.deque()
        self._next = -1  # the sample that follows without an overflow
        self._last_steps = 3  # in which the last burst arrives
        self._locked_s = 0.0
        self.gives_up = False  # whether it ends if no user with a file can lock
        for antenna in range(cell.truth.antennas):
            self.set_min_output_buffer(antenna, 1 << 15)

    def _work(self, _inputs: Sequence[Complexes], outputs: Sequence[Complexes]) -> int:
        # A source that returns nothing ends as soon as any publisher of its messages has.
        while not self._ready:
            if not self._step():
                return -1
        first, samples = self._ready.popleft()
        count = min(samples.shape[1], len(outputs[0]))
        if count < samples.shape[1]:
            self._ready.appendleft((first + count, samples[:, count:]))
        if first != self._next and (self._next < 0 or self._cell.truth.impairments.overflow_tags):
            self._tag(first, len(outputs))
        for output, row in zip(outputs, samples, strict=True):
            output[:count] = row[:count]
        self._next = first + count
        return count

    def _step(self) -> bool:
        cell = self._cell
        ends = [user.end for user in cell.users.values()]
        if any(end.control.state == "locked" and not end.finished for end in ends):
            self._locked_s = cell.now_s
        patience_s = max(_PATIENCE_S, 10 * self._end.terms.schedule.round_s)
        self._last_steps -= cell.finished or self._last_steps < 3
        if self._last_steps < 0 or (self.gives_up and cell.now_s - self._locked_s > patience_s):
            return False
        now_s = time.monotonic()
        self._due_s = max(self._due_s + self._step_s, now_s - _MOST_CATCHING_UP_S)
        if self._due_s > now_s:
            time.sleep(self._due_s - now_s)
        self._pass_pdus()
        self._ready.extend(cell.step())
        return True

    def _tag(self, first: int, antennas: int) -> None:
        frame = self._end.terms.frame
        values = {
            "rx_time": _stamp(first, frame.sample_rate),
            "rx_rate": pmt.from_double(frame.sample_rate),
            "rx_freq": pmt.from_double(frame.carrier_frequency),
        }
        for antenna in range(antennas):
            for key, value in values.items():
                self.add_item_tag(antenna, self.nitems_written(0), pmt.intern(key), value)


class RecordListener(KeptBlock):
    """Gives a packet receiver's records to a station's end, and its users' states to "control"."""

    def __init__(self, end: StationEnd) -> None:
        super().__init__("otfs_record_listener", None, None)
        self._end = end
        # Each may come from the synchroniser, and again from the decoder.
        self._probes_s: collections.deque[float] = collections.deque(maxlen=64)
        self.message_port_register_in(pmt.intern("frames"))
        self.set_msg_handler(pmt.intern("frames"), self.take_record)
        self.message_port_register_out(pmt.intern("control"))

    def take_record(self, message: Any) -> None:
        """Converting a whole record is slow, so that is done only for probes."""
        with contextlib.suppress(RuntimeError, TypeError, ValueError, KeyError):  # no record
            time_s = pmt.to_double(_entry(message, "time_s"))
            if pmt.is_uint64(_entry(message, "frame_index")):
                self._end.take(list(self._outcomes(time_s, _entry(message, "users"))))
            if (
                self._end.terms.schedule.probe_at(time_s) is not None
                and time_s not in self._probes_s
            ):
                self._probes_s.append(time_s)
                self._take_probe(time_s, pmt.to_python(_entry(message, "users")))

    def _outcomes(self, time_s: float, users: Any) -> Iterator[Outcome]:
        for user in range(self._end.terms.frame.users):
            own = pmt.vector_ref(users, user)
            feedback, rate, sinr_db = payload_of(_entry(own, "feedback")), None, None
            if self._end.terms.code == "auto":
                marked, measured = _entry(own, "rate"), _entry(own, "sinr_db")
                if pmt.is_integer(marked) and pmt.is_real(measured):
                    rate, sinr_db = pmt.to_long(marked), pmt.to_double(measured)
            yield Outcome(user, time_s, rate, sinr_db, feedback)

    def _take_probe(self, time_s: float, users: Sequence[Mapping[str, Any]]) -> None:
        names = phy.Arrival.__dataclass_fields__
        arrivals = [
            None if user["delay_s"] is None else phy.Arrival(**{key: user[key] for key in names})
            for user in users
        ]
        self._end.hear(time_s, arrivals)
        self.message_port_pub(pmt.intern("control"), pmt.to_pmt({"users": self._end.status()}))


class Forwarder(KeptBlock):
    """Passes a packet receiver's PDUs to a station's network interface."""

    def __init__(self, end: StationEnd) -> None:
        super().__init__("otfs_forwarder", None, None)
        self._end = end
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.forward)

    def listen_to(self, graph: Any, receiver: Any) -> None:
        for user in range(self._end.terms.frame.users):
            graph.msg_connect(receiver, f"pdus{user}", self, "pdus")

    def forward(self, message: Any) -> None:
        user = pmt.to_long(_entry(pmt.car(message), "user"))
        self._end.forward(user, payload_of(message) or b"")


def payload_of(message: Any) -> bytes | None:
    """Return the bytes of a PDU, or of a bare u8vector."""
    vector = pmt.cdr(message) if pmt.is_pair(message) else message
    return bytes(pmt.u8vector_elements(vector)) if pmt.is_u8vector(vector) else None


def _entry(record: Any, name: str) -> Any:
    return pmt.dict_ref(record, _key(name), pmt.PMT_NIL)


def _stamp(sample: int, rate: float) -> Any:
    seconds, rest = divmod(sample, rate)
    return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(rest / rate))
