# SPDX-License-Identifier: GPL-3.0-or-later
"""Small PDUs that share a packet, and large ones that are split."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs, pdu
from gnuradio.otfs import phy
from hypothesis import given, settings
from hypothesis import strategies as st
from support.flowgraphs import wait_until
from support.radio import running
from support.uplink import TESTBED


def test_pieces_have_the_documented_bytes():
    bundler = phy.Bundler()
    for each in (b"ab", b"", b"0123456789"):
        bundler.add(each)
    taken = [bundler.take(size) for size in (14, 7, 20, 20)]
    assert taken == [
        b"\xc0\0\2ab\xc0\0\0\x80\0\3" + b"012",
        b"\0\0\4" + b"3456",
        b"\x40\0\3" + b"789",
        b"",
    ]
    with pytest.raises(ValueError, match="PDU's bytes"):
        bundler.add(bytes(2**20 + 1))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 90), max_size=30), st.integers(4, 50), st.sets(st.integers(0, 20)))
def test_a_lost_bundle_costs_only_the_pdus_that_it_touches(sizes, room, lost):
    pdus = [bytes([index]) * size for index, size in enumerate(sizes)]
    bundler, unbundler, got, number = phy.Bundler(), phy.Unbundler(), [], 0
    for each in pdus:
        bundler.add(each)
    while bundle := bundler.take(room):
        got += [] if number in lost else unbundler.take((number - 3) % 2**32, bundle)
        number += 1
    rest = iter(pdus)
    assert all(each in rest for each in got) and bundler.waiting_bytes == 0
    assert len(got) >= len(pdus) - len(lost) * (room // 3 + 1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.binary(max_size=40))
def test_rubbish_gives_no_more_than_it_holds(data):
    assert sum(map(len, phy.Unbundler().take(0, data))) <= max(len(data) - 3, 0)


def test_a_bundle_is_marked_and_cancelled_like_any_packet():
    packets = phy.PacketFormat(TESTBED, "ldpc-1/2")
    sent = [
        phy.Transmitter(TESTBED, u).transmit(packets.encode(u, 3, b"x", bundle=not u))
        for u in (0, 1)
    ]
    strong, weak = phy.Scenario().draw(TESTBED, 2)
    strong.gains *= 3
    out = phy.PacketReceiver(TESTBED, 2, "ldpc-1/2").receive(
        phy.propagate(TESTBED, sent, [strong, weak], 7)
    )
    assert [type(each) for each in out.packets] == [phy.Bundle, phy.Packet] and out.passes > 1


def test_pdus_of_any_size_cross_a_link_in_few_bursts():
    frame, graph = TESTBED.replace(users=1), gr.top_block()
    sent = [np.random.default_rng(size).bytes(size) for size in (25_000, *[60] * 200, 70_000)]
    relay, store = pdu.pdu_remove(pmt.intern("unused")), blocks.message_debug()
    transmitter, receiver = (
        otfs.packet_transmitter(frame, bundle=True),
        otfs.packet_receiver(frame, 1),
    )
    graph.msg_connect(relay, "pdus", transmitter, "pdus")
    graph.connect(transmitter, otfs.virtual_radio(frame, 1), receiver)
    graph.msg_connect(receiver, "pdus0", store, "store")
    for each in sent:
        message = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(each), list(each)))
        relay.to_basic_block()._post(pmt.intern("pdus"), message)
    with running(graph):
        wait_until(lambda: store.num_messages() == len(sent))
    assert [
        bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(i)))) for i in range(len(sent))
    ] == sent
    assert transmitter.packets() < 100 and transmitter.refused() == 0
