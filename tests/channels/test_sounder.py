# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured channels: saving them, reading their spreads, and replaying them."""

import csv

import numpy as np
import pytest
from gnuradio import gr, otfs
from gnuradio.otfs import phy
from gnuradio.otfs.channels import writing
from gnuradio.otfs.channels.reading import read_channels
from gnuradio.otfs.channels.spreads import measure_spreads
from gnuradio.otfs.cli import main
from scipy.io import loadmat
from support import diffuse
from support.uplink import TESTBED


@pytest.mark.parametrize("name", ["c.npz", "c.mat"])
def test_a_file_holds_every_frame_as_other_programs_read_it(tmp_path, monkeypatch, name):
    monkeypatch.setattr(writing, "_BLOCK_BYTES", 1500)  # two frames at a time
    writer = writing.ChannelWriter(TESTBED, 3, tmp_path / name)
    drops = [phy.Scenario(paths=1 + index).draw(TESTBED, 3, index) for index in range(7)]
    for index, channels in enumerate(drops):
        writer.add(channels, {"time_s": index / 8, "snr_db": [index, -1]})
    writer.close()
    file = loadmat(tmp_path / name) if name == "c.mat" else np.load(tmp_path / name)
    assert file["gains"].shape == (7, 2, 7, 3) and np.ravel(file["version"])[0] == 1
    assert np.array_equal(np.ravel(file["time_s"]), np.arange(7) / 8)
    assert np.array_equal(file["snr_db"][:, 0], range(7))
    for index, user in np.ndindex(7, 2):
        for key in ("delay_s", "doppler_hz", "gains"):
            assert np.array_equal(
                file[key][index, user, : index + 1], getattr(drops[index][user], key)
            )
        assert not file["gains"][index, user, index + 1 :].any()
    assert [path.name for path in tmp_path.iterdir()] == [name]


def sound(path, channels, **options):
    graph, radio = gr.top_block(), otfs.virtual_radio(TESTBED, 4, channels=channels, **options)
    receiver, sink = (
        otfs.packet_receiver(TESTBED, 4, sounding=True),
        otfs.channel_sink(TESTBED, 4, path),
    )
    (path.parent / "payload").write_bytes(bytes(12 * 2550))
    for user in range(2):
        transmitter = otfs.packet_transmitter(TESTBED, user)
        graph.msg_connect(
            otfs.packet_source(TESTBED, path.parent / "payload"), "pdus", transmitter, "pdus"
        )
        graph.connect(transmitter, (radio, user))
    for antenna in range(4):
        graph.connect((radio, antenna), (receiver, antenna))
    for port in ("frames", "channels"):
        graph.msg_connect(receiver, port, sink, port)
    graph.run()
    return np.load(path)


@pytest.mark.parametrize("clock_ppm", [0, 10])
def test_a_fixed_path_stays_where_it_is(tmp_path, clock_ppm):
    channels = phy.Scenario(speed_kmh=200).draw(TESTBED, 4, 1)
    file = sound(tmp_path / "c.npz", channels, impairments="ideal", clock_ppm=clock_ppm)
    true = [np.argmax(each.path_powers) for each in channels]
    assert len(file["time_s"]) == 12 and np.allclose(file["snr_db"], 25, atol=1)
    for user, path in enumerate(true):
        expected_hz = channels[user].doppler_hz[path] + clock_ppm * 2450
        assert np.allclose(file["doppler_hz"][:, user, 0], expected_hz, atol=4)
        assert np.ptp(file["delay_s"][:, user, 0]) < 5e-9  # a sample is 130e-9
    apart_s = channels[0].delay_s[true[0]] - channels[1].delay_s[true[1]]
    assert np.allclose(-np.diff(file["delay_s"][:, :, 0]), apart_s, rtol=0, atol=2e-9)


def test_a_diffuse_channel_keeps_its_response(tmp_path):
    channels = diffuse.channels_of("street", 0)
    file = sound(tmp_path / "c.npz", channels, impairments="ideal", clock_ppm=0, snr_db=30)
    lead_s = (phy.burst_samples(TESTBED) - TESTBED.samples) / TESTBED.sample_rate
    for user, true in enumerate(channels):
        found = phy.Channel(
            TESTBED, *(file[key][0, user] for key in ("delay_s", "doppler_hz", "gains"))
        )
        gains = true.gains * np.exp(2j * np.pi * true.doppler_hz * lead_s)[:, None]
        expected = phy.Channel(TESTBED, true.delay_s - file["origin_s"][0], true.doppler_hz, gains)
        a, b = found.response().ravel(), expected.response().ravel()
        assert (
            phy.decibels(1 - abs(np.vdot(a, b)) ** 2 / np.vdot(a, a).real / np.vdot(b, b).real)
            < -30
        )


def test_the_grid_shows_a_path_in_its_cell():
    grid = phy.Channel(
        TESTBED, [5 * TESTBED.delay_bin_s], [-2 * TESTBED.doppler_bin_hz], [[3, 4j]]
    ).grid()
    assert grid.shape == (2, *TESTBED.shape) and np.allclose(abs(grid[:, -2, 5]), [3, 4])
    assert np.sum(abs(grid) ** 2) == pytest.approx(25)


@pytest.mark.parametrize(
    ("profile", "spread_s", "speed_kmh"), [("tdl-a", 100e-9, 300), ("tdl-c", 300e-9, 120)]
)
def test_spreads_are_those_of_the_tdl_profile(tmp_path, profile, spread_s, speed_kmh):
    scenario = phy.Scenario(profile=profile, delay_spread_s=spread_s, speed_kmh=speed_kmh)
    receiver = phy.Receiver(TESTBED, 4, passes="auto")
    writers = [writing.ChannelWriter(TESTBED, 4, tmp_path / f"{name}.npz") for name in "ab"]
    for index in range(12):
        link = diffuse.uplink(TESTBED, 4, index, scenario.draw(TESTBED, 4, 0, index))
        writers[0].add(link.channels, {})
        writers[1].add(receiver.receive(link.at(30)).channels, {})
    for writer in writers:
        writer.close()
        spreads = measure_spreads(read_channels(writer.path), TESTBED)
        assert spreads.overall("delay_spread_s") == pytest.approx(spread_s, rel=0.12)
        jakes_hz = speed_kmh / 3.6 * TESTBED.carrier_frequency / 3e8 / np.sqrt(2)
        assert spreads.overall("doppler_spread_hz") == pytest.approx(jakes_hz, rel=0.12)


@pytest.mark.parametrize("name", ["street.npz", "street.mat"])
def test_from_a_recording_to_a_plot_of_otfs_against_ofdm(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    example = diffuse.STREETS.with_name("study.toml").read_text(encoding="utf-8")
    study = example.replace('"streets.npz"', f'"{name}"').replace("frames = 24", "frames = 3")
    (tmp_path / "s.toml").write_text(study.replace("[0, 2, 4, 6, 8]", "[-3, 8]"), encoding="utf-8")
    for line in (
        "rx --device virtual,profile=tdl-c,packets=3 --record r --channels live.npz",
        f"decode r.sigmf-meta --out out --channels {name}",
        f"channels {name} --picture c.png --csv c.csv",
        "study s.toml --workers 1",
    ):
        assert main(line.split()) == 0, line
    assert np.array_equal(read_channels("live.npz").gains, read_channels(name).gains)
    with open("s-results/results.csv") as file:
        rows = [(row["method"], row["per"]) for row in csv.DictReader(file)]
    assert rows == [("OTFS", "1"), ("OTFS", "0"), ("OFDM", "1"), ("OFDM", "0")]
    assert all(
        (tmp_path / each).stat().st_size for each in ("s-results/results.png", "c.png", "c.csv")
    )
