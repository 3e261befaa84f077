# SPDX-License-Identifier: GPL-3.0-or-later
"""Flowgraphs that are locked, stopped, started again or dropped while they run."""

import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs, pdu
from gnuradio.otfs import phy
from support.flowgraphs import SMALL, collect, feed, uplink, wait_until
from support.radio import running

ODD = SMALL.replace(delay_bins=97, fft_length=97)  # so that no frame ends on a vector's boundary


def relock(graph):
    graph.lock()
    graph.unlock()


def restart(graph):
    graph.stop()
    graph.wait()
    graph.start()


def run_with_breaks(graph, interrupt, progress, steps):
    graph.start()
    for step in steps:
        wait_until(lambda step=step: progress() >= step)
        interrupt(graph)
    graph.wait()


both_ways = pytest.mark.parametrize("interrupt", [relock, restart])


@both_ways
def test_a_plain_chain_loses_no_bit(interrupt):
    graph, scores = gr.top_block(), otfs.error_rate(ODD, symbols=True)
    channel, receiver = otfs.channel(ODD, 4, 40, paths=2), otfs.receiver(ODD, 4, symbols=True)
    for user in range(2):
        bits = np.random.default_rng(user).integers(0, 2, 600 * ODD.bits_per_user)
        source = blocks.vector_source_b(bits.tolist())
        graph.connect(source, otfs.transmitter(ODD, user), (channel, user))
        graph.connect(source, (scores, user))
    for port in range(4):
        graph.connect((channel, port), (receiver, port), (scores, 2 + port))
    run_with_breaks(graph, interrupt, scores.frames, range(1, 200, 25))
    for score in scores.scores:
        assert (score.bits, score.bit_errors, score.estimates) == (600 * ODD.bits_per_user, 0, 600)


@both_ways
def test_antennas_from_separate_sources_stay_in_step(interrupt):
    link, graph, receiver = uplink(ODD, 3, 400, 30), gr.top_block(), otfs.receiver(ODD, 3)
    feed(graph, receiver, link.received)
    read = collect(graph, receiver)
    run_with_breaks(graph, interrupt, receiver.frames, range(1, 100, 20))
    assert np.array_equal(read().data, link.bits.reshape(2, -1))


@both_ways
def test_files_cross_a_link_whole(interrupt, tmp_path):
    frame, graph = phy.Frame.load("testbed"), gr.top_block()
    payload = np.random.default_rng(0).bytes(150_000)
    (tmp_path / "in").write_bytes(payload)
    radio, receiver = otfs.virtual_radio(frame, 4), otfs.packet_receiver(frame, 4, threads=2)
    sink = otfs.packet_sink(frame, tmp_path)
    for user in range(2):
        transmitter = otfs.packet_transmitter(frame, user)
        graph.msg_connect(otfs.packet_source(frame, tmp_path / "in"), "pdus", transmitter, "pdus")
        graph.connect(transmitter, (radio, user))
        graph.msg_connect(receiver, f"pdus{user}", sink, f"pdus{user}")
    for antenna in range(4):
        graph.connect((radio, antenna), (receiver, antenna))
    run_with_breaks(graph, interrupt, lambda: receiver.statistics()["frames"], range(0, 40, 5))
    assert [(tmp_path / f"user{user}.bin").read_bytes() for user in range(2)] == [payload] * 2
    assert receiver.statistics()["overflows"] == 0


def test_a_stream_that_has_ended_starts_afresh():
    bits = np.random.default_rng(0).integers(0, 2, ODD.bits_per_user + 100)
    graph, source, mapper = gr.top_block(), blocks.vector_source_b(bits.tolist()), otfs.mapper(ODD)
    graph.connect(source, mapper)
    read = collect(graph, mapper)
    for _ in range(2):
        source.rewind()
        graph.run()
    assert np.array_equal(read().data[0], np.tile(phy.map_bits(ODD, bits[:-100]), 2))


@pytest.mark.parametrize("users", [1, 2])
def test_a_lone_pdu_does_not_wait_for_the_radios_patience(users):
    frame, graph = phy.Frame.load("testbed", users=users), gr.top_block()
    radio, receiver = otfs.virtual_radio(frame, 2, idle_s=1000), otfs.packet_receiver(frame, 2)
    relays = [pdu.pdu_remove(pmt.intern("unused")) for _ in range(users)]
    for user, relay in enumerate(relays):
        transmitter = otfs.packet_transmitter(frame, user)
        graph.msg_connect(relay, "pdus", transmitter, "pdus")
        graph.connect(transmitter, (radio, user))
    for antenna in range(2):
        graph.connect((radio, antenna), (receiver, antenna))
    with running(graph):
        for count in (1, 2):
            message = pmt.cons(pmt.make_dict(), pmt.init_u8vector(2, [1, 2]))
            relays[0].to_basic_block()._post(pmt.intern("pdus"), message)
            wait_until(lambda count=count: receiver.statistics()["users"][0]["packets"] == count)


DROPPED = """
import gc, time
from gnuradio import blocks, gr, otfs
frame = otfs.phy.Frame.load("testbed", users=1)

class Own:
    def __init__(self, frame, antennas):
        self.inner = otfs.phy.make_estimator("newton", frame, antennas)
    def estimate(self, cells):
        gc.collect()
        return self.inner.estimate(cells)

def run(cycle):
    graph, scores = gr.top_block(), otfs.error_rate(frame, label="scores")
    source = blocks.vector_source_b([0, 1, 1], True)
    chain = otfs.transmitter(frame), otfs.channel(frame, 1, 20), otfs.receiver(frame, 1, Own)
    graph.connect(source, *chain, (scores, 1))
    graph.connect(source, scores)
    graph.itself = graph if cycle else None
    graph.start()
    while not scores.frames():
        time.sleep(0.01)
    return scores

for cycle in (False, True):
    scores, before = run(cycle), -1
    while scores.frames() != before:
        before = scores.frames()
        time.sleep(0.5)
print("dropped")
"""


def test_a_running_flowgraph_with_python_in_it_can_be_dropped():
    done = subprocess.run(
        [sys.executable, "-c", DROPPED], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0 and "dropped" in done.stdout
