# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks' definitions, as GRC reads them."""

import pytest
import yaml
from gnuradio import otfs
from gnuradio.otfs import phy
from gnuradio.otfs.blocks.modem import DOMAINS
from gnuradio.otfs.blocks.reception import KNOWLEDGE
from gnuradio.otfs.phy.air.impairments import IMPAIRMENT_PRESETS
from gnuradio.otfs.phy.air.scenario import PROFILES
from gnuradio.otfs.phy.estimation.newton import ARRAYS
from gnuradio.otfs.phy.waveform.frame import MODULATIONS, PILOTS, PREFIXES, PRESETS, WAVEFORMS
from gnuradio.otfs.radio.tuning import REFERENCES
from gnuradio.otfs.radio.usrp import LO_SHARING
from gnuradio.otfs.recordings.datatypes import WRITABLE
from support import grc
from support.flowgraphs import SMALL

NAMES = [
    *("mapper", "demapper", "pilot_inserter", "modulator", "demodulator", "channel"),
    *("estimator", "detector", "transmitter", "receiver", "error_rate"),
]
SIZES = {"byte": 1, "float": 4, "complex": 8}

# By a parameter's id, or by its block and id. The words added here are GRC's own.
CHOICES = {
    "array": ARRAYS,
    "channel": KNOWLEDGE,
    "clock_source": REFERENCES,
    "code": phy.CODES,
    **{
        f"otfs_{block}.code": [*phy.CODES, "auto"]
        for block in ("packet_receiver", "recording_sink", "usrp_base_station", "usrp_locked_user")
    },
    "datatype": WRITABLE,
    "detector": phy.DETECTORS,
    "domain": DOMAINS,
    "estimator": phy.ESTIMATORS,
    "impairments": IMPAIRMENT_PRESETS,
    "lo_sharing": LO_SHARING,
    "modulation": [*MODULATIONS, "preset"],
    "passes": ["auto", "1", "2", "3"],  # examples: any number may be typed
    "pilot": [*PILOTS, "preset"],
    "prefix": [*PREFIXES, "preset"],
    "preset": [*PRESETS, "file"],
    "profile": [*set(PROFILES) - {"fixed"}, "file"],
    "otfs_channel.profile": [*set(PROFILES) - {"fixed"}, "file", "given"],
    "time_source": REFERENCES,
    "waveform": [*WAVEFORMS, "preset"],
}


def parameters_with_choices():
    for path in sorted((grc.ROOT / "grc").glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        for parameter in block.get("parameters", ()):
            if "options" in parameter and parameter["dtype"] != "bool":
                yield pytest.param(block["id"], parameter, id=f"{block['id']}.{parameter['id']}")


@pytest.mark.parametrize(("block", "parameter"), list(parameters_with_choices()))
def test_the_choices_are_those_of_python(block, parameter):
    expected = CHOICES.get(f"{block}.{parameter['id']}", CHOICES.get(parameter["id"]))
    assert expected, "name this parameter's list in CHOICES"
    offered = [str(option).strip("'") for option in parameter["options"]]
    assert sorted(offered) == sorted(expected)
    assert len(parameter.get("option_labels", offered)) == len(offered)
    assert str(parameter["default"]).strip("'") in offered


@pytest.fixture
def graph():
    graph = grc.new_graph()
    grc.add(graph, "otfs_frame", "frame", **SMALL.replace(users=3).to_dict())
    return graph


@pytest.mark.parametrize("name", ["frame", *NAMES])
def test_every_parameter_and_port_has_help(name):
    definition = grc.platform().blocks[f"otfs_{name}"]
    explained = {line.partition(":")[0] for line in definition.documentation[""].splitlines()}
    own = [p for p in definition.parameters_data if "label" in p and p.get("hide") != "all"]
    ports = [*definition.inputs_data, *definition.outputs_data]
    labels = {item.get("label", item["id"]).partition(" (")[0] for item in own + ports}
    assert own and labels <= explained


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *((name, {}) for name in NAMES),
        ("demapper", {"soft": True}),
        ("demodulator", {"antennas": 1, "domain": "grid"}),
        ("channel", {"profile": "given", "antennas": 5, "snr_db": "float('inf')"}),
        ("channel", {"profile": "cdl-b", "calibrated": False, "redraw": False}),
        ("estimator", {"estimator": "'subspace'", "estimator_options": "{'taps_per_path': 4}"}),
        ("estimator", {"estimator": "'sbl'"}),
        ("detector", {"channel": "true", "detector": "'ls'"}),
        ("transmitter", {"symbols": True, "user": 2}),
        ("receiver", {"soft": True, "symbols": True, "array": "ula", "passes": 2}),
        ("receiver", {"channel": "true", "detector_options": "{'max_iterations': 3}"}),
        ("error_rate", {"symbols": True, "outputs": True}),
    ],
    ids=str,
)
def test_the_editors_ports_are_those_of_the_block_it_makes(graph, name, parameters):
    block = grc.add(graph, f"otfs_{name}", "block", **parameters)
    assert not grc.errors(block)
    made = eval(block.templates.render("make"), {"otfs": otfs, "frame": SMALL.replace(users=3)})
    sides = (
        (block.active_sinks, made.input_signature()),
        (block.active_sources, made.output_signature()),
    )
    for ports, signature in sides:
        sizes = [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
        assert [SIZES[port.dtype] for port in ports if port.domain == "stream"] == sizes


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("transmitter", {"user": 3}, "user < frame.users"),
        ("receiver", {"antennas": 2, "detector": "'ls'"}, "<= antennas"),
        ("estimator", {"estimator": "'subspace'", "paths": 16}, "paths < antennas"),
        ("channel", {"speed_kmh": 1e5}, "speed_kmh <="),
    ],
)
def test_a_wrong_setting_fails_an_assert(graph, name, parameters, words):
    assert words in grc.errors(grc.add(graph, f"otfs_{name}", "block", **parameters))


def test_the_frame_comes_from_a_preset_a_file_or_other_variables(tmp_path):
    graph = grc.new_graph()
    block = grc.add(graph, "otfs_frame", "frame")
    grc.add(graph, "variable", "zz_count", value=3)
    (tmp_path / "it's.toml").write_text(SMALL.to_toml())
    for parameters, expected in [
        ({}, phy.Frame()),
        ({"preset": "testbed", "users": "zz_count"}, phy.Frame.load("testbed", users=3)),
        ({"preset": "file", "path": tmp_path / "it's.toml"}, SMALL.replace(users=3)),
        ({"modulation": "64qam", "users": ""}, SMALL.replace(modulation="64qam")),
    ]:
        grc.edit(block, **parameters)
        assert not grc.errors(block)
        assert graph.evaluate("frame") == expected
        script = {"otfs": otfs, "zz_count": 3, "self": type("Graph", (), {})}
        exec(block.get_var_make(), script)
        assert script["frame"] == expected


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"guard_delay": -1}, "guard_delay = -1 is out of range"),
        ({"doppler_bins": 7.5}, "doppler_bins = 7.5 is not a whole number"),
        ({"preset": "file", "path": "nowhere.toml"}, "neither a preset"),
    ],
)
def test_a_wrong_frame_is_an_error_in_words_and_costs_no_wire(graph, parameters, words):
    transmitter = grc.add(graph, "otfs_transmitter", "transmitter")
    channel = grc.add(graph, "otfs_channel", "channel")
    graph.connect(transmitter.sources[0], channel.sinks[2])
    frame = graph.get_block("frame")
    before = {name: frame.params[name].value for name in parameters}

    grc.edit(frame, **parameters)
    assert words in grc.errors(frame)
    grc.edit(frame, **before)
    assert not grc.errors(frame)
    assert len(graph.connections) == 1


@pytest.mark.parametrize(
    ("name", "parameters", "side", "buses"),
    [
        ("channel", {"antennas": 4}, "source", [[0, 1, 2, 3]]),
        ("detector", {"antennas": 4}, "sink", [[0, 1, 2, 3]]),
        ("detector", {"antennas": 4, "channel": "true"}, "sink", [[0, 1, 2, 3]]),
        ("receiver", {"antennas": 4}, "sink", [[0, 1, 2, 3]]),
    ],
)
def test_the_antennas_are_one_bus(graph, name, parameters, side, buses):
    block = grc.add(graph, f"otfs_{name}", "block", **parameters)
    block.bussify(side)
    grc.update(graph)
    ports = block.sources if side == "source" else block.sinks
    assert [port.bus_structure for port in ports if port.dtype == "bus"] == buses
