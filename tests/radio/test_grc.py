# SPDX-License-Identifier: GPL-3.0-or-later
"""The radio blocks' definitions, as GRC reads them."""

import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs import phy
from support import grc
from support.flowgraphs import finish

FRAME = phy.Frame.load("testbed")
ON_AIR = {"frequency": "2.45e9", "gain": "10"}


def add(name, **parameters):
    graph = grc.new_graph()
    grc.add(graph, "otfs_frame", "frame", preset="testbed")
    return grc.add(graph, f"otfs_{name}", "block", **parameters)


def make(block):
    assert not grc.errors(block)
    return eval(block.templates.render("make"), {"otfs": otfs, "frame": FRAME})


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("virtual_radio", {}),
        ("usrp_array_source", {"antennas": "16"}),
        ("usrp_user_sink", ON_AIR),
        ("usrp_base_station", {"downlink_frequency": "915e6", "downlink_gain": "0"}),
        ("usrp_locked_user", {"downlink_frequency": "915e6", **ON_AIR}),
        ("apply_calibration", {"antennas": "2"}),
    ],
)
def test_each_block_has_help_and_the_editors_ports(name, parameters):
    block = add(name, **parameters)
    made = make(block)
    sides = (block.active_sinks, block.active_sources)
    streams = [sum(port.domain == "stream" for port in ports) for ports in sides]
    assert streams == [made.input_signature().max_streams(), made.output_signature().max_streams()]
    explained = {line.partition(":")[0] for line in block.documentation[""].splitlines()}
    own = [item for item in block.parameters_data if item.get("category") != "Advanced"]
    items = [item for item in (*own, *block.inputs_data, *block.outputs_data) if "label" in item]
    assert {item["label"].partition(" (")[0] for item in items if item["id"] != "id"} <= explained


def test_the_virtual_radios_settings_arrive():
    settings = {"speed_kmh": "0", "clock_ppm": "0", "arrival_s": "[0, 1e-6]", "profile": "tdl-a"}
    truth = make(add("virtual_radio", options="{'dead_antennas': [2]}", **settings)).truth
    assert [(user.arrival_s, user.clock_error) for user in truth.users] == [(0, 0), (1e-6, 0)]
    assert truth.channels[0].paths > 100 and not truth.channels[0].doppler_hz.any()
    assert truth.chains[2].dead and truth.impairments.adc_bits == 12


def test_a_devices_settings_arrive(on_bench):
    bench = on_bench()
    settings = {"device": "type=fake", "clock_source": "gpsdo", "port": "RX2", "subdev": "A:B"}
    made = [make(add("usrp_user_sink", **settings, **ON_AIR))]
    made.append(make(add("usrp_array_source", antennas="2", gain="33", **settings)))
    assert [(device.gains[0], device.ports[0], device.subdev) for device in bench.blocks] == [
        (10, "RX2", "A:B"),
        (33, "RX2", "A:B"),
    ]
    assert bench.time_sources == {0: "gpsdo"}


@pytest.mark.parametrize("missing", ON_AIR)
def test_the_sink_needs_a_frequency_and_a_gain_in_the_editor(missing):
    assert grc.errors(add("usrp_user_sink", **{**ON_AIR, missing: ""}))


def test_the_sink_on_the_virtual_device_says_what_arrived(capsys):
    graph, transmitter = gr.top_block(), otfs.packet_transmitter(FRAME, 1)
    head = blocks.head(gr.sizeof_gr_complex, 3 * phy.burst_samples(FRAME))
    graph.msg_connect(otfs.packet_source(FRAME, __file__, repeat=True), "pdus", transmitter, "pdus")
    graph.connect(transmitter, head, make(add("usrp_user_sink", **ON_AIR)))
    finish(graph)
    assert "has received 3 of 3 packets" in capsys.readouterr().out
