# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs blocks on arrays, and makes the small uplinks that the blocks' tests share."""

import itertools
import threading
import time
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.otfs import phy

SMALL = phy.Frame(
    delay_bins=96,
    doppler_bins=13,
    cp_length=8,
    users=2,
    pilot_delay=11,
    guard_delay=8,
    pilot_doppler=5,
    guard_doppler=4,
    modulation="qpsk",
)

_SOURCES = {1: blocks.vector_source_b, 4: blocks.vector_source_f, 8: blocks.vector_source_c}
_SINKS = {1: blocks.vector_sink_b, 4: blocks.vector_sink_f, 8: blocks.vector_sink_c}
_TYPES = {1: np.uint8, 4: np.float32, 8: np.complex64}


class Output(NamedTuple):
    data: np.ndarray  # (ports, items), of the ports that are like the first
    ports: list  # each port's items
    tags: list  # each port's tags

    def values(self, key, port=0):
        return [tag.value for tag in self.tags[port] if str(tag.key) == key]

    def offsets(self, key, port=0):
        return [tag.offset for tag in self.tags[port] if str(tag.key) == key]


def finish(graph, max_noutput_items=10_000_000):
    """Run a flowgraph, which must end by itself."""
    graph.start(max_noutput_items)
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    waiter.join(120)
    if waiter.is_alive():
        graph.stop()
        raise AssertionError("the flowgraph did not end")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it did not come about"
        time.sleep(0.002)


def make_tag(offset, key, value=True):
    return gr.python_to_tag([offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F])


def feed(graph, block, rows, tags=(), first_port=0, repeat=False):
    """Connect each row to an input. The first row carries the tags."""
    for port, row in enumerate(rows, first_port):
        size = block.input_signature().sizeof_stream_item(port)
        values = np.ravel(row).astype(_TYPES[size]).tolist()
        source = _SOURCES[size](values, repeat, 1, list(tags) if port == first_port else [])
        graph.connect(source, (block, port))


def collect(graph, block):
    """Connect every output to a sink, and return what reads them afterwards."""
    signature = block.output_signature()
    sizes = [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
    sinks = [_SINKS[size]() for size in sizes]
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)

    def read():
        ports = [np.array(s.data(), _TYPES[size]) for s, size in zip(sinks, sizes, strict=True)]
        alike = np.array([items for items in ports if items.dtype == ports[0].dtype])
        return Output(alike, ports, [sink.tags() for sink in sinks])

    read.counts = lambda: [sink.nitems_read(0) for sink in sinks]
    return read


def through(rows, *chain, tags=(), max_noutput_items=10_000_000):
    """Send each row into a port of the first block, and on through the others port by port."""
    graph = gr.top_block()
    feed(graph, chain[0], rows, tags)
    for source, sink in itertools.pairwise(chain):
        for port in range(sink.input_signature().max_streams()):
            graph.connect((source, port), (sink, port))
    read = collect(graph, chain[-1])
    finish(graph, max_noutput_items)
    return read()


class Uplink(NamedTuple):
    bits: np.ndarray  # (users, frames, bits_per_user)
    sent: np.ndarray  # (users, frames, samples)
    received: np.ndarray  # (antennas, frames, samples)
    channels: list  # for each frame


def uplink(frame, antennas, frames, snr_db=20.0, seed=1, **scenario):
    """Return frames that arrays alone have made."""
    bits = np.random.default_rng(seed).integers(0, 2, (frame.users, frames, frame.bits_per_user))
    sent = np.array(
        [
            [phy.Transmitter(frame, user).transmit(one) for one in bits[user]]
            for user in range(frame.users)
        ]
    )
    drawn = phy.Scenario(**{"paths": 2, **scenario})
    channels = [drawn.draw(frame, antennas, seed, index) for index in range(frames)]
    received = [
        phy.propagate(frame, sent[:, index], channels[index], snr_db, seed, index)
        for index in range(frames)
    ]
    return Uplink(bits, sent, np.stack(received, axis=1), channels)
