# SPDX-License-Identifier: GPL-3.0-or-later
"""The downlink's commands and blocks, on the virtual device and against the fake USRP."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs import phy
from gnuradio.otfs.cli import main
from gnuradio.otfs.duplex.messages import Beacon, Report
from gnuradio.otfs.duplex.reassembly import UplinkJoiner
from gnuradio.otfs.duplex.station import StationEnd
from gnuradio.otfs.duplex.terms import Terms
from gnuradio.otfs.radio import status
from gnuradio.otfs.radio.duplex_blocks import DeviceEnd
from support.cell import NARROW
from support.flowgraphs import finish, wait_until
from support.radio import running

DOWN = "--downlink-frequency 915e6"
ON_AIR = "--frequency 2.45e9 --gain 10"
TERMS = Terms(NARROW, "convolutional", 915e6)


@pytest.fixture
def gr_otfs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, size in (("a", 9000), ("b", 3000)):
        (tmp_path / name).write_bytes(np.random.default_rng(size).bytes(size))

    def run(line, status=0):
        assert main(line.split()) == status
        return " ".join("".join(capsys.readouterr()).split())

    return run


def test_free_running_users_deliver_their_files_and_rx_ends(gr_otfs, tmp_path):
    said = gr_otfs(
        f"rx --device virtual,clock_ppm=-18:15,arrival_s=3e-6:19e-6 {DOWN} --send a b --out o"
    )
    assert "User 0 is locked" in said and "User 1 is locked" in said and "Nothing to" in said
    for user, name in enumerate("ab"):
        assert (tmp_path / f"o/user{user}.bin").read_bytes() == (tmp_path / name).read_bytes()


LOSSY = f"--device virtual,uplink_loss=0.2,downlink_loss=0.2,pace=inf --frame narrow {DOWN}"


def test_a_lossy_link_of_chosen_rates_delivers_whole_files_and_so_does_its_recording(
    gr_otfs, tmp_path
):
    (tmp_path / "a").write_bytes(np.random.default_rng(0).bytes(150_000))
    said = gr_otfs(f"rx {LOSSY} --code auto --send a b --out o --record r.sigmf-meta")
    assert "150,000 of 150,000 bytes acknowledged" in said and "resent rate Mbit/s" in said
    said = gr_otfs("decode r.sigmf-meta --out again")
    assert "damaged missed resent" in said and "warning" not in said
    for folder in ("o", "again"):
        for user, name in enumerate("ab"):
            assert (tmp_path / folder / f"user{user}.bin").read_bytes() == (
                tmp_path / name
            ).read_bytes()
    with (tmp_path / "o/frames.jsonl").open() as lines:
        parts = [json.loads(line)["users"][0] for line in lines]
    assert sum(part["goodput_bytes"] for part in parts) == 150_000
    assert parts[-1]["stream"]["resent"] > 0 and parts[-1]["lost"] > 0
    assert {"qpsk", "256qam"} <= {part["modulation"] for part in parts}


def test_without_retries_the_sender_says_to_the_byte_what_is_missing(gr_otfs, tmp_path):
    said = gr_otfs(f"rx {LOSSY} --retries 0 --send a --out o", 2)
    missing = 9000 - (tmp_path / "o/user0.bin").stat().st_size
    assert missing and f"{missing:,} of 9,000 bytes are missing" in said
    assert f"user 0 lacks {missing:,} bytes" in said and " 0 packets resent" in said


def test_a_user_whose_rate_is_chosen_is_called_weak_only_at_the_slowest():
    failing = {rate: status.UserState(0, 0, 0, 0, True, False, rate=rate) for rate in (0, 1)}
    assert list(status.fault_advice(NARROW, failing, False, in_step=True)) == [
        "User 0 is too weak even for the slowest rate: raise its --gain."
    ]


def test_tx_gives_up_on_a_base_station_that_decodes_nothing(gr_otfs, monkeypatch):
    monkeypatch.setattr("gnuradio.otfs.radio.locked_user.PATIENCE_S", 0.3)
    device = "virtual,snr_db=0,downlink_snr_db=20,pace=inf"
    said = gr_otfs(f"tx a --device {device} --frame narrow --code none {DOWN} {ON_AIR}", 2)
    assert "9,000 of 9,000 bytes are missing: none was acknowledged for 0.3 s" in said


def test_a_base_station_that_gets_only_bursts_says_so_and_its_users_send_once(monkeypatch, caplog):
    monkeypatch.setattr("gnuradio.otfs.duplex.station._DEAF_S", 0.1)
    graph, receiver = gr.top_block(), otfs.packet_receiver(NARROW, 4)
    station = otfs.usrp_base_station(NARROW, 4, "virtual,pace=inf,packets=20", 915e6)
    graph.msg_connect(receiver, "bursts", station, "frames")
    for antenna in range(4):
        graph.connect((station, antenna), (receiver, antenna))
    finish(graph)
    assert min(receiver.statistics()["goodput_bytes"]) > 10_000
    assert "not told which packets arrive" in caplog.text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rx --device virtual,downlink_snr_db=-30 --seconds 0.3", "because no downlink is heard"),
        ("rx --device virtual,downlink_snr_db=-6 --seconds 0.3", "too weak to decode"),
        ("rx --device virtual,station=narrow,station_db=-9 --seconds 0.1", "downlink has sent"),
        ("rx --device virtual,code=none --seconds 0.2", "another frame, code"),
        ("rx --device virtual,host_delay_s=0.03 --seconds 0.2", "raise --lead-s"),
        (f"tx b --user 1 --device virtual,clock_ppm=19 {ON_AIR}", "It is locked. Its clock is +1"),
    ],
)
def test_the_commands_say_how_the_users_stand(gr_otfs, line, words):
    assert words in gr_otfs(f"{line} --frame narrow {DOWN}")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rx --device virtual --downlink-frequency 2.451e9", "overlaps the uplink"),
        ("rx --device virtual --downlink-frequency nan", "downlink_frequency"),
        ("rx --device virtual,downlink_snr_db=3", "needs a downlink"),
        ("rx --device virtual --code auto", "give --downlink-frequency"),
        (f"tx a --device virtual {ON_AIR} --retries 3", "give --downlink-frequency"),
        (f"rx --device virtual {DOWN} --retries -1", "retries"),
        (f"rx --device virtual {DOWN} --code auto --detector mp", "cannot follow code = auto"),
        (f"rx --device virtual,uplink_loss=2 {DOWN}", "uplink_loss"),
        ("rx --device virtual --tun otfs0", "give --downlink-frequency"),
        (f"rx --device type=fake {DOWN}", "explicit --send-gain"),
        (f"rx --device virtual {DOWN} --send missing", "missing cannot be read"),
        (f"rx --device virtual {DOWN} --lead-s 0.5", "lead_s"),
        (f"tx --device virtual {DOWN} {ON_AIR}", "name one thing"),
        (f"tx a --device virtual {DOWN} {ON_AIR} --timing-advance-s 1e-6", "sets the advance"),
        (f"tx a --device virtual {ON_AIR} --receive-port RX2", "--receive-port is for the down"),
        ("rx --device virtual --send-subdev A:B", "need --send or --downlink-frequency"),
    ],
)
def test_mistakes_are_named(gr_otfs, line, words):
    assert words in gr_otfs(line, 2)


def found_in(frame, code, bursts):
    """Each burst's user-0 or user-1 arrival and packet, with the bursts taken one by one."""
    receiver, modem = phy.PacketReceiver(frame, frame.users, code), phy.Modem(frame)
    for time_s, samples in bursts:
        synchroniser = phy.Synchroniser(frame, frame.users)
        noise = np.random.default_rng(0).normal(0, 1e-3, (frame.users, 2 * len(samples) + 800))
        (found,) = (
            synchroniser.push(np.pad(samples, 200) + noise.view(complex)) + synchroniser.finish()
        )
        arrival = found.users[-1]
        arrival_s = time_s + (found.sample_index - 200) / frame.sample_rate + arrival.delay_s
        yield arrival_s, arrival, receiver.receive(modem.cells_to_samples(found.cells)).packets[-1]


@pytest.mark.parametrize(("model", "antennas", "channels"), [("B210", 2, 2), ("X310", 2, 1)])
def test_a_base_station_sends_beacons_on_its_own_device(
    gr_otfs, on_bench, model, antennas, channels
):
    bench = on_bench(
        model=model, samples=np.zeros((antennas, 100)), then_silence=True, keeps_up=True
    )
    gr_otfs(
        f"rx --device type=fake --frame narrow --antennas {antennas} {DOWN} "
        "--send-gain 7 --seconds 0.1"
    )
    source, sink = bench.blocks
    assert (sink.channels, sink.gains[0], sink.faults) == (channels, 7, [])
    assert (source.get_center_freq(), sink.get_center_freq()) == (2.45e9, 915e6) and sink.bursts
    assert not any(samples[:16].any() or samples[-32:].any() for _, samples in sink.bursts[:3])
    for arrival_s, _, packet in found_in(TERMS.downlink_frame, "auto", sink.bursts[:3]):
        slot_s = Beacon.unpack(packet.payload).slot * TERMS.schedule.slot_s
        assert arrival_s == pytest.approx(slot_s, abs=2e-8)


def test_a_users_device_follows_the_downlink_across_an_overflow(gr_otfs, on_bench, tmp_path):
    """The station's carrier is 1 ppm high, and it finds the user's first probe 5 us late."""
    station, rate = StationEnd(TERMS, 0.02, 14), NARROW.sample_rate
    station.deaf = True  # its downlink is made beforehand, so it cannot acknowledge
    air = np.zeros(round(0.7 * rate), np.complex64)
    for first in range(0, round(0.65 * rate), 9600):
        probe = (round(first / TERMS.slot_samples) - 32) // 64 * 64 + 32
        station.control.report = Report(probe, 5e-6 * (probe == 96), 0, 0)
        for burst in station.advance(first, 9600):
            air[burst.first : burst.end] = burst.samples
    air *= np.exp(2j * np.pi * 915 / rate * np.arange(len(air))).astype("c8")
    air += np.random.default_rng(0).normal(0, 3e-3, 2 * len(air)).view(complex)
    kept = np.delete(air, slice(500_000, 512_345))[None]
    bench = on_bench(model="B210", samples=kept, overflows={500_000: 12_345}, keeps_up=True)
    said = gr_otfs(
        f"tx b --user 1 --frame narrow --device type=fake {DOWN} {ON_AIR} --receive-gain 30", 2
    )
    assert "3,000 of 3,000 bytes are missing: the base station acknowledges nothing" in said
    source, sink = bench.blocks
    assert (source.gains, sink.gains, sink.faults) == ({0: 30}, {0: 10}, []) and "is locked" in said
    for _, samples in sink.bursts:  # the amplifier is keyed before the burst, and cut off after it
        assert max(abs(samples[:8]).max(), abs(samples[-16:]).max()) < 1e-3 * abs(samples).max()
    found = list(found_in(NARROW, "convolutional", sink.bursts))
    join = UplinkJoiner(2)
    pdus = [pdu for _, _, packet in found for pdu in join(1, *packet).pdus]
    assert b"".join(pdus) == (tmp_path / "b").read_bytes()
    arrival_s, arrival, _ = found[-1]
    early_s = -((arrival_s - source.start_s + 1e-3) % TERMS.schedule.slot_s - 1e-3)
    assert early_s == pytest.approx(5e-6, abs=4e-7)
    assert arrival.frequency_offset_hz == pytest.approx(2450, abs=30)


def test_blocks_carry_pdus_down_and_give_the_states():
    graph, control = gr.top_block(), blocks.message_debug()
    station = otfs.usrp_base_station(NARROW, 4, "virtual,pace=inf,clock_ppm=9:-9", 915e6)
    receiver = otfs.packet_receiver(NARROW, 4)
    message = pmt.cons(pmt.make_dict(), pmt.init_u8vector(500, [7] * 500))
    graph.msg_connect(blocks.message_strobe(message, 50), "strobe", station, "pdus1")
    graph.msg_connect(receiver, "frames", station, "frames")
    graph.msg_connect(station, "control", control, "store")
    for antenna in range(4):
        graph.connect((station, antenna), (receiver, antenna))
    users = [user.end for user in station.cell.users.values()]
    with running(graph):
        wait_until(lambda: control.num_messages() > 1)
        graph.lock()
        graph.unlock()
        wait_until(lambda: all(user["state"] == "locked" for user in station.statistics()["users"]))
        wait_until(lambda: users[1].received)
    assert set(users[1].received) == {bytes([7] * 500)} and not users[0].received
    assert "late_s" in pmt.to_python(control.get_message(control.num_messages() - 1))["users"][0]


def test_beacons_go_by_the_devices_clock_and_those_that_it_has_passed_are_counted():
    station, rate = StationEnd(TERMS, 0.02, 14), NARROW.sample_rate
    for now_s in (1.0, 1.8):
        times_s = [burst.first / rate for burst in station.due(lambda now_s=now_s: now_s)]
        assert times_s and now_s + 0.0099 < min(times_s) <= max(times_s) <= now_s + 0.02
    assert station.skipped_slots == pytest.approx(0.79 / (4 * TERMS.schedule.slot_s), abs=1)


def run_device_end(block, samples):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(np.zeros(samples)), block, sink)
    finish(graph)
    return [sum(pmt.to_python(tag.value)) for tag in sink.tags() if str(tag.key) == "tx_time"]


def test_a_few_old_samples_are_enough_to_send_by_the_devices_clock():
    """A block that demanded more would be asked again and again, each time under Python's lock."""
    block = DeviceEnd(StationEnd(TERMS, 0.02, 14), NARROW.sample_rate, lambda: 0.8, False)
    assert block.forecast(1 << 16, 1) == [0]
    times_s = run_device_end(block, 100)
    assert times_s and all(0.8 < time_s <= 0.82 for time_s in times_s)


def test_more_pdus_wait_than_gnu_radio_keeps_in_a_port():
    station, taken = StationEnd(TERMS, 0.02, 14), []
    station.outboxes[1].put = taken.append
    block = DeviceEnd(station, NARROW.sample_rate, lambda: 0.0, False)
    sent = [number.to_bytes(2) for number in range(9000)]
    for pdu in sent:
        block.to_basic_block()._post(pmt.intern("pdus1"), pmt.init_u8vector(2, list(pdu)))
    run_device_end(block, 200_000)
    assert taken == sent


def test_a_b210s_channel_of_zeros_has_room_for_the_lead_and_adds_no_late_bursts(
    on_bench, monkeypatch
):
    zeros = blocks.multiply_const_cc(0)
    monkeypatch.setattr(blocks, "multiply_const_cc", lambda _: zeros)
    bench = on_bench(model="B210", samples=np.zeros((2, 9)), then_silence=True, late=range(1, 4))
    graph, station = gr.top_block(), otfs.usrp_base_station(NARROW, 2, "type=fake", 915e6, 0)
    for antenna in range(2):
        graph.connect((station, antenna), blocks.null_sink(gr.sizeof_gr_complex))
    sink = bench.blocks[1]
    with running(graph):
        wait_until(lambda: len(sink.bursts) > 5)
    assert station.statistics()["late_bursts"] == 3
    assert zeros.min_output_buffer(0) > 0.02 * NARROW.sample_rate


STATION = f"rx --device type=fake --frame narrow --antennas 1 {DOWN} --send-gain 7 --seconds 0.01"


@pytest.mark.parametrize(
    "line",
    [
        f"{STATION} --users 1 --port TX/RX",
        f"{STATION} --users 1 --port tx/rx --subdev A:0 --send-subdev A:0",
        f"tx a --device type=fake {DOWN} {ON_AIR} --receive-port TX/RX",
        "rx --device type=fake --antennas 2 --port TX/RX --send a --send-gain 0 --frequency 2.45e9",
    ],
)
def test_a_radio_that_sends_does_not_receive_on_the_same_connector(gr_otfs, on_bench, line):
    on_bench()
    assert "receive on port RX2" in gr_otfs(line, 2)


def test_the_downlink_has_a_port_and_a_subdevice_of_its_own(gr_otfs, on_bench):
    bench = on_bench(samples=np.zeros((1, 9)), then_silence=True)
    gr_otfs(f"{STATION} --users 1 --port TX/RX --subdev A:0 --send-port TX/RX --send-subdev B:0")
    assert [(each.ports[0], each.subdev) for each in bench.blocks] == [
        ("TX/RX", "A:0"),
        ("TX/RX", "B:0"),
    ]


@pytest.mark.parametrize(("given", "receiving"), [("", "A:B"), ("A:A", "A:A")])
def test_a_users_subdevice_moves_both_directions_unless_told_otherwise(on_bench, given, receiving):
    bench = on_bench()
    ends = {"subdev": "A:B", "receive_subdev": given, "receive_port": "RX2"}
    otfs.usrp_locked_user(NARROW, "type=fake", 0, 915e6, 2.45e9, 0, **ends)
    source, sink = bench.blocks
    assert (source.subdev, source.ports, sink.subdev) == (receiving, {0: "RX2"}, "A:B")


def test_a_longer_lead_is_not_advised_beyond_the_longest(gr_otfs):
    line = f"rx --device virtual,host_delay_s=0.2 --frame narrow --seconds 0.3 {DOWN} --lead-s 0.1"
    said = gr_otfs(line)
    assert "after its time: free the processor." in said and "--lead-s" not in said
