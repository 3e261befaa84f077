# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's channels, from a file or a class."""

import json
import shutil
import struct
import warnings

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import phy, study
from gnuradio.otfs.cli import main
from scipy.io import savemat
from support.diffuse import STREETS
from support.flowgraphs import through
from support.uplink import TESTBED, random_frames

TRACED = dict(np.load(STREETS))
CLASS = """
from gnuradio.otfs import phy

class Sight:
    def __init__(self, frame, antennas):
        self.frame, self.antennas = frame, antennas

    def draw(self, seed, frame_index):
        return [
            phy.Channel.from_plane_waves(self.frame, self.antennas, 1e-6, frame_index, 1, angle)
            for angle in (60, 120)
        ]
"""


def saved(folder, name="rays.npz", **changes):
    arrays = {key: value for key, value in {**TRACED, **changes}.items() if value is not None}
    with open(folder / name, "wb") as file:
        savemat(file, arrays) if name.lower().endswith(".mat") else np.savez(file, **arrays)
    return folder / name


def as_a_tracer_gives_them():
    used = TRACED["gains"].any(axis=3)
    return {
        "gains": TRACED["gains"] * np.array([1e-5, 1e-6])[:, None, None],
        "delay_s": np.where(used, TRACED["delay_s"] + np.array([[7e-6], [20e-6]]), -1),
        "doppler_hz": np.where(used, TRACED["doppler_hz"], np.nan),
    }


@pytest.mark.parametrize("name", ["rays.npz", "RAYS.MAT"])
def test_users_are_scaled_and_aligned_and_that_is_said_once(tmp_path, caplog, name):
    scenario = phy.Scenario(profile=saved(tmp_path, name, **as_a_tracer_gives_them()))
    for index in (0, 3, 11):
        for user, channel in enumerate(scenario.draw(TESTBED, 4, frame_index=index)):
            used = TRACED["gains"][index % 8, user].any(axis=1)
            delays = TRACED["delay_s"][index % 8, user, used]
            assert np.allclose(channel.delay_s, delays - delays.min(), rtol=0, atol=1e-12)
            assert np.mean(abs(channel.response()) ** 2) == pytest.approx(1, rel=1e-3)
    assert caplog.text.count("first path is moved") == 1 and "relative_powers" in caplog.text
    strong, weak = phy.Scenario(profile=tmp_path / name, relative_powers=True).draw(TESTBED, 4)
    assert strong.power == pytest.approx(1, rel=1e-3) and 0.002 < weak.power < 0.05


def test_matlab_drops_axes_of_one(tmp_path):
    path = saved(tmp_path, "a.mat", delay_s=[[0, 1e-6]], doppler_hz=[[5, 6]], gains=[[1j, 2]])
    assert [c.doppler_hz[0] for c in phy.Scenario(profile=path).draw(TESTBED, 1)] == [5, 6]


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
@pytest.mark.parametrize(
    "shape", [(1, 2, 6, 4), (5, 1, 6, 4), (5, 2, 1, 4), (1, 2, 6, 1), (1, 1, 6, 4), (5, 2, 6, 1)]
)
def test_squeezed_arrays_give_the_channels_of_whole_ones(tmp_path, name, shape):
    random = np.random.default_rng(0)
    whole = {
        "delay_s": random.uniform(0, 1e-6, shape[:3]),
        "doppler_hz": random.uniform(-100, 100, shape[:3]),
        "gains": np.exp(1j * random.uniform(0, 6, shape)),
    }
    squeezed = {key: values.squeeze() for key, values in whole.items()}
    frame = TESTBED.replace(users=shape[1])
    wanted, got = (
        phy.Scenario(profile=path).draw(frame, shape[3], frame_index=3)[-1]
        for path in (saved(tmp_path, "whole.npz", **whole), saved(tmp_path, name, **squeezed))
    )
    assert np.array_equal(got.response(), wanted.response())


def test_other_variables_of_a_workspace_do_no_harm(tmp_path):
    others = {"version": "9.14", "time_s": np.arange(99.0), "Gains": 3, "scene": {"a": "street"}}
    path = saved(tmp_path, "a.mat", **others)

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    # A string or a table is an object of class 17, whose header has no shape.
    names = b"".join(element(1, text) for text in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, b""))
    path.write_bytes(path.read_bytes()[:128] + opaque + path.read_bytes()[128:])
    got, wanted = (phy.Scenario(profile=each).draw(TESTBED, 4)[0] for each in (path, STREETS))
    assert np.array_equal(got.gains, wanted.gains)


@pytest.mark.parametrize("in_decibels", [True, False])
def test_real_gains_are_questioned_if_they_look_like_decibels(tmp_path, caplog, in_decibels):
    size = abs(TRACED["gains"])
    gains = (
        20 * np.log10(size, where=size > 0, out=0 * size) if in_decibels else TRACED["gains"].real
    )
    phy.Scenario(profile=saved(tmp_path, gains=gains)).draw(TESTBED, 4)
    assert ("decibels" in caplog.text) == in_decibels


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gains": None}, "no gains: save"),
        ({"gains": TRACED["gains"][0]}, r"gains has shape .* \(drop, user, path, antenna\)"),
        ({key: value[0, 0] for key, value in TRACED.items()}, "the axes are not clear"),
        ({"gains": TRACED["gains"].swapaxes(2, 3)}, "gains has shape .* but delay_s has"),
        ({"gains": TRACED["gains"][..., :2]}, "gains .* set antennas = 2"),
        ({key: value[:, :1] for key, value in TRACED.items()}, "set users = 1"),
        ({"gains": 0 * TRACED["gains"]}, "gains holds no path"),
        ({"gains": np.array([[1], [1, 2]], object)}, "gains .* never unpickled"),
        ({"delay_s": TRACED["delay_s"] * 1e9}, "delay_s .* in seconds"),
        ({"delay_s": TRACED["delay_s"] * 1e6}, "delay_s .* in seconds"),
        ({"delay_s": TRACED["delay_s"] * 1j}, "delay_s holds complex"),
        ({"doppler_hz": TRACED["doppler_hz"] + 2.45e9}, "doppler_hz .* without the carrier"),
        ({"doppler_hz": TRACED["doppler_hz"] * np.nan}, "doppler_hz holds NaN"),
        ({"version": 2}, "upgrade gr-otfs"),
    ],
)
def test_a_wrong_file_is_refused_with_its_key(tmp_path, changes, words):
    with pytest.raises(ValueError, match=words):
        phy.Scenario(profile=saved(tmp_path, **changes)).draw(TESTBED, 4)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
@pytest.mark.parametrize("size", [0, 100, 5000])
def test_a_cut_file_is_refused(tmp_path, name, size):
    path = saved(tmp_path, name)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(ValueError, match=name):
        phy.Scenario(profile=path).draw(TESTBED, 4)


@pytest.mark.parametrize(("gain", "delay_s", "words"), [(1e-5, 0, "scale"), (1, 9e-6, "subtract")])
def test_propagate_warns_of_raw_paths(gain, delay_s, words):
    channels = [phy.Channel(TESTBED, [delay_s], [0], [[gain]])] * 2
    with pytest.warns(UserWarning, match=words):
        phy.propagate(TESTBED, random_frames(TESTBED, 0)[1], channels, 20)


@pytest.fixture(params=["rays.npz", "own.py:Sight"])
def profile(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STREETS, "rays.npz")
    (tmp_path / "own.py").write_text(CLASS)
    return request.param


def test_blocks_and_commands_take_them(profile, capsys):
    sent = random_frames(TESTBED, 0)[1]
    received = through(np.tile(sent, 2), otfs.channel(TESTBED, 4, profile=profile)).data
    channels = phy.Scenario(profile=profile).draw(TESTBED, 4, frame_index=1)
    assert np.array_equal(received[:, TESTBED.samples :], phy.propagate(TESTBED, sent, channels))
    words = f"simulate --frame testbed --frames 2 --snr-db 25 --json --profile {profile}"
    assert main(words.split()) == 0 and json.loads(capsys.readouterr().out)["all"]["ber"] < 1e-3
    assert main(["rx", "--device", f"virtual,packets=2,profile={profile}"]) == 0
    assert "Nothing to correct" in capsys.readouterr().out


def test_a_study_takes_them_and_notices_a_change(profile, tmp_path):
    table = {"frame": "testbed", "antennas": 4, "profile": profile, "frames": 3, "snr_db": 25}
    for workers in (2, 1):  # the second resumes
        (row,) = study.run(study.Study.from_dict(table), "out", workers=workers).rows()
        assert row["ber"] < 1e-3
    saved(tmp_path, gains=TRACED["gains"][::-1])
    (tmp_path / "own.py").write_text(CLASS.replace("60", "70"))
    with pytest.raises(ValueError, match="the profile's file has changed"):
        study.run(study.Study.from_dict(table), "out")


@pytest.mark.parametrize(
    ("more", "baseline"),
    [({}, True), ({"version": 1}, True), ({"version": 2}, False), ({"code": "none"}, False)],
)
def test_released_studies_keep_their_ofdm(more, baseline):
    with warnings.catch_warnings(record=True, action="always") as said:
        (point,) = study.Study.from_dict({"waveform": "ofdm", **more}).points
    assert ["weaker" in str(each.message) for each in said] == [True] * (not more)
    assert (point["estimator"], point.frame.waveform) == (
        ("sbl", "otfs") if baseline else ("newton", "ofdm")
    )
