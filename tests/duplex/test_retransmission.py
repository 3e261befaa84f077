# SPDX-License-Identifier: GPL-3.0-or-later
"""A sender and a reassembler, joined by lines that lose, delay and repeat."""

import heapq
import random

import pytest
from gnuradio.otfs.duplex.reassembly import Reassembler, UplinkJoiner
from gnuradio.otfs.duplex.segments import (
    AGAIN,
    BEGINS,
    PLAIN,
    WINDOW_BYTES,
    Ack,
    Feedback,
    Piece,
    Segment,
)
from gnuradio.otfs.duplex.sender import Sender
from gnuradio.otfs.duplex.traffic import FileFeed, Outbox
from hypothesis import given, settings
from hypothesis import strategies as st

SLOT_S = 0.0025
SEEDED = settings(max_examples=40, derandomize=True, deadline=None)
SEEDS = st.integers(0, 2**32)


class Line:
    def __init__(self, draw, loss=0.0, delay=8, jitter=0, repeats=0.0):
        self.draw, self.loss, self.delay, self.jitter, self.repeats = (
            draw,
            loss,
            delay,
            jitter,
            repeats,
        )
        self._queue = []

    def carry(self, slot, message):
        """Return the messages that arrive in a slot."""
        for _ in range((message is not None) * (1 + (self.draw.random() < self.repeats))):
            if self.draw.random() >= self.loss:
                due = slot + self.delay + self.draw.randint(0, self.jitter)
                heapq.heappush(self._queue, (due, slot, message))
        while self._queue and self._queue[0][0] <= slot:
            yield heapq.heappop(self._queue)[2]


class Link:
    """Each packet has a size of its own, as when the rate changes."""

    def __init__(self, seed, retries=64, **faults):
        self.draw, self.retries = random.Random(seed), retries
        self.forth, self.back = Line(self.draw, **faults), Line(self.draw, **faults)
        self.slot, self.packets, self.got, self.receiver = 0, 0, [], Reassembler()
        self.start_sender()

    def start_sender(self):
        self.outbox = Outbox(1e9)
        self.sender = Sender(self.outbox, self.retries, 0.07)

    def offer(self, count, first=0):
        pdus = [
            n.to_bytes(2) + self.draw.randbytes(self.draw.choice([0, 40, 1500]))
            for n in range(first, first + count)
        ]
        for pdu in pdus:
            self.outbox.put(pdu)
        return pdus

    def run(self, slots):
        for _ in range(slots):
            self.slot += 1
            data = self.sender.take(self.draw.choice([13, 180, 600, 1900]), self.slot * SLOT_S)
            self.packets += data is not None
            for number, segment in self.forth.carry(self.slot, data and (self.sender.number, data)):
                self.got += self.receiver.take(number, segment)
            told = Feedback(0, self.receiver.ack).pack() if self.slot % 4 == 0 else None
            for message in self.back.carry(self.slot, told):
                if ack := Feedback.unpack(message)[0].ack:
                    self.sender.acknowledge(ack)

    def finish(self):
        while not (self.sender.source.empty and self.sender.settled):
            assert self.slot < 100_000
            self.run(10)


FAULTS = st.fixed_dictionaries(
    {
        "loss": st.floats(0, 0.5),
        "delay": st.integers(0, 200),
        "jitter": st.sampled_from([0, 0, 3]),
        "repeats": st.floats(0, 0.3),
    }
)


@SEEDED
@given(SEEDS, FAULTS)
def test_pdus_arrive_once_and_in_order(seed, faults):
    link = Link(seed, **faults)
    link.outbox.put(b"")
    pdus = [b"", *link.offer(100)]
    link.finish()
    assert link.got == pdus and link.receiver.missing_bytes == 0
    assert link.sender.confirmed_bytes == link.sender.sent_bytes


@SEEDED
@given(SEEDS, FAULTS, st.integers(0, 2))
def test_with_few_retries_both_ends_know_to_the_byte_what_is_missing(seed, faults, retries):
    link = Link(seed, retries, **faults)
    pdus = link.offer(100)
    link.finish()
    assert link.got == [pdu for pdu in pdus if pdu in link.got]
    missing = sum(map(len, pdus)) - sum(map(len, link.got))
    assert link.sender.sent_bytes - link.sender.confirmed_bytes == missing
    assert link.receiver.missing_bytes == missing and (retries or not link.sender.resent)


@SEEDED
@given(SEEDS, FAULTS, st.lists(st.tuples(st.booleans(), st.integers(1, 300)), max_size=4))
def test_restarts_never_repeat_or_reorder_unnoticed(seed, faults, restarts):
    link, outputs, noticed = Link(seed, **{**faults, "jitter": 0}), [], 0
    for turn, (of_sender, slots) in enumerate(restarts):
        link.offer(60, 60 * turn)
        link.run(slots)
        if of_sender:
            noticed += link.sender.restarts
            link.start_sender()
        else:
            outputs.append(link.got)
            link.got, link.receiver = [], Reassembler()
    link.outbox.put(b"\xfe\xfe")
    link.finish()
    link.run(500)
    last = link.offer(20, 1000)
    link.finish()
    assert link.got[-20:] == last
    for output in [*outputs, link.got]:
        numbers = [pdu[:2] for pdu in output if pdu != b"\xfe\xfe"]
        assert numbers == sorted(set(numbers))
    # Only a packet that was lost for all the sender knew can reach two receivers.
    everything = [pdu for output in [*outputs, link.got] for pdu in output]
    assert len(set(everything)) == len(everything) or link.receiver.missing_bytes


def test_each_end_notices_the_others_restart():
    link = Link(0)
    link.offer(100)
    link.run(100)
    before, link.got, link.receiver = link.got, [], Reassembler()
    link.finish()
    assert before and link.got and not set(before) & set(link.got)
    assert link.sender.restarts == 1 and link.sender.confirmed_bytes == sum(map(len, link.got))
    link.start_sender()
    link.offer(1)
    link.finish()
    assert link.receiver.restarts == 1


def test_an_outage_or_a_slow_receiver_costs_no_retry():
    slow = Link(0, retries=1, delay=180)
    pdus = slow.offer(300)
    slow.finish()
    assert slow.got == pdus and slow.sender.resent == 0
    faded = Link(0, retries=1)
    pdus = faded.offer(1000)
    faded.run(100)
    faded.forth.loss = 1
    faded.run(4000)
    faded.forth.loss = 0
    faded.finish()
    assert faded.got == pdus


def test_a_receiver_that_vanishes_costs_bounded_memory_and_hardly_any_air():
    link = Link(0)
    link.sender.source = FileFeed("/dev/zero")
    link.run(100)
    link.forth.loss = 1
    link.run(800)
    sent_bytes, packets = link.sender.sent_bytes, link.packets
    link.run(4000)
    assert link.sender.sent_bytes == sent_bytes and link.packets - packets < 40


def test_no_more_than_the_window_waits_behind_a_gap():
    sender, receiver = Sender(FileFeed("/dev/zero"), 10**6, 0.07), Reassembler()
    for _ in range(400):
        segment = Segment.unpack(sender.take(20_000, 0.0, anyway=True))
        if not any(piece.offset == 0 for piece in segment.pieces):
            assert receiver.take(sender.number, segment.pack()) == []
            sender.acknowledge(receiver.ack)
    assert WINDOW_BYTES <= sender.sent_bytes < WINDOW_BYTES + 20_000


def test_overlapping_pieces_cannot_fill_the_memory():
    receiver = Reassembler()
    for number in range(1000):
        receiver.take(number, Segment(1, 0, [Piece(1 + number, bytes(16_000), PLAIN)]).pack())
    assert receiver.counts()["held_bytes"] < 3 * WINDOW_BYTES
    assert receiver.take(1000, Segment(1, 0, [Piece(0, b"a", PLAIN)]).pack())[0] == b"a"


def test_offsets_and_numbers_wrap():
    link = Link(0, loss=0.2)
    link.sender.number, link.sender.sent_bytes = 2**32 - 30, 2**32 - 20_000
    link.sender._floor = link.sender.sent_bytes
    pdus = link.offer(100)
    link.finish()
    assert link.got == pdus


def test_the_bytes_are_as_documented():
    segment = Segment(0x010203, 2**32 + 5, [Piece(2**32 + 8, b"hi", BEGINS | AGAIN)])
    head = int("1001" + f"{3:022b}{2:014b}", 2).to_bytes(5)
    assert segment.pack() == bytes([1, 2, 3, 0, 0, 0, 5]) + head + b"hi"
    assert Segment.unpack(segment.pack(), 0x010203, 2**32 - 9) == segment
    feedback = Feedback(14, Ack(1, 2, 3, 4, 5, 0x107))
    assert feedback.pack() == bytes([0x3E, 0, 0, 1, 0, 0, 2, 0, 3, 0, 0, 0, 4, 0, 0, 0, 5, 1, 7])
    assert Feedback.unpack(feedback.pack() + b"x") == (feedback, b"x")
    assert Feedback.unpack(feedback.pack(18))[0].ack.arrived == 7


@SEEDED
@given(st.lists(st.binary(max_size=40), max_size=20))
def test_any_bytes_are_survived(payloads):
    joiner = UplinkJoiner(1)
    for number, payload in enumerate(payloads):
        joined = joiner(0, number, payload)
        assert sum(map(len, joined.pdus)) <= 40 * (number + 1)
        if joined.feedback:
            assert Feedback.unpack(Feedback.unpack(joined.feedback)[1])[1] == b""


@pytest.mark.parametrize("fragments", [1, 6, 44])
def test_a_datagram_is_queued_whole_or_dropped_whole(fragments):
    outbox, taken = Outbox(6000), []
    for name in range(60):
        for turn in range(fragments):
            outbox.put(bytes([name]) * 1500, name if fragments > 1 else None)
            if (name * fragments + turn) % 3 == 0 and (piece := outbox.take(1500)):
                taken.append(piece[0][0])
    rest = [data[0] for data, _ in iter(lambda: outbox.take(1500), None)]
    assert len(rest) <= 4 + fragments and outbox.dropped > 0
    counts = [(taken + rest).count(name) for name in range(60)]
    assert counts[0] == fragments and sorted(set(counts)) == [0, fragments]
    assert counts.count(0) == outbox.dropped


def test_endless_fragments_of_one_datagram_fill_no_memory():
    outbox = Outbox(6000)
    for _ in range(1000):
        outbox.put(bytes(1500), "same")
    assert len(list(iter(lambda: outbox.take(1500), None))) < 60
