# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring the receive chains, the calibration file, and the angles that follow."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import phy
from gnuradio.otfs.cli import main
from gnuradio.otfs.phy.chains import measure_chains
from gnuradio.otfs.radio import Calibration
from support.flowgraphs import make_tag, through
from support.radio import angle_errors_deg, band_limited, error_db

FRAME = phy.Frame.load("testbed")
GAINS = np.array([0.7j, 1.2, -0.9 + 0.3j])
DELAYS = np.array([0.4, -1.3, 5.0])  # samples
TEXT = "carrier_frequency = 2.45e9\ngain_db = [0, -6]\nphase_deg = [0, 90]\n"


def through_chains(signal, delays):
    shifts = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(len(signal))))
    return GAINS[:, None] * np.fft.ifft(np.fft.fft(signal) * shifts)


@pytest.mark.parametrize("wide", [True, False])
def test_chains_are_measured_from_any_signal_at_a_known_angle(wide):
    count = 1 << 15
    signal = band_limited(count) if wide else np.exp(2j * np.pi * np.arange(count) / 16)
    wave = np.exp(2j * np.pi * 0.4 * np.cos(np.radians(70)) * np.arange(3))[:, None]
    noise = np.array([band_limited(count, seed, 1) for seed in (1, 2, 3)]) * GAINS[:, None] / 10
    received = wave * through_chains(signal, DELAYS * wide) + noise + [[3], [-2j], [1]]
    chains = measure_chains(FRAME, received, 70, 0.4)
    assert chains.gains == pytest.approx(GAINS / GAINS[0], rel=0.01)
    assert chains.delays_s * FRAME.sample_rate == pytest.approx(
        (DELAYS - DELAYS[0]) * wide, abs=0.01
    )
    assert chains.coherence.min() > 0.95


@pytest.mark.parametrize("delayed", [True, False])
def test_the_block_undoes_the_chains_and_keeps_tags_on_their_samples(delayed):
    signal = band_limited(3000)
    calibration = Calibration(
        carrier_frequency=FRAME.carrier_frequency,
        gain_db=20 * np.log10(abs(GAINS)),
        phase_deg=np.angle(GAINS, deg=True),
        delay_s=DELAYS * delayed / FRAME.sample_rate,
    )
    block = otfs.apply_calibration(FRAME, 3, calibration)
    out = through(through_chains(signal, DELAYS * delayed), block, tags=[make_tag(500, "mark")])
    lag = out.offsets("mark")[0] - 500
    assert error_db(out.data[:, lag:], np.tile(signal[: 3000 - lag], (3, 1))) < -45


def test_no_file_changes_nothing():
    signal = band_limited(500)
    assert np.array_equal(through([signal], otfs.apply_calibration(FRAME, 1, "")).data[0], signal)


@pytest.mark.parametrize(("antennas", "seed"), [(4, 1), (4, 2), (2, 3)])
def test_after_calibration_a_line_of_sight_angle_is_right_to_one_degree(tmp_path, antennas, seed):
    path = tmp_path / "array.toml"
    device = f"virtual,seed={seed},chain_delay_s=5e-8"
    options = ["--antennas", str(antennas), "--angle-deg", "100", "--out", str(path)]
    assert main(["calibrate", "--device", device, *options]) == 0
    for angles in ([45, 135], [62.5, 91]):
        assert abs(angle_errors_deg(FRAME, antennas, seed, angles, path)).max() < 1
    errors = angle_errors_deg(FRAME, antennas, seed, [45, 135], "")
    # Two antennas of one gain fit a plane wave whatever their phases.
    assert np.isnan(errors).all() if antennas > 2 else abs(errors).max() > 5


def test_a_device_is_calibrated_and_rx_notices_another_gain(on_bench, tmp_path, capsys):
    path = str(tmp_path / "array.toml")
    samples = through_chains(band_limited(400_000) / 10, DELAYS)
    device = ["--device", "type=fake", "--antennas", "3"]
    on_bench(boards=3, samples=samples, then_silence=True)
    assert main(["calibrate", *device, "--gain", "30", "--out", path]) == 0
    assert Calibration.load(path).gains == pytest.approx(GAINS / GAINS[0], rel=0.01)
    for gain in ("30", "40"):
        on_bench(boards=3, samples=samples[:, :1000], then_silence=True)
        assert (
            main(["rx", *device, "--gain", gain, "--calibration", path, "--seconds", "1e-4"]) == 0
        )
        assert ("made at --gain 30" in capsys.readouterr().err) == (gain == "40")


def test_rx_shows_the_calibrated_angles(tmp_path, capsys):
    path = str(tmp_path / "array.toml")
    assert main(["calibrate", "--device", "virtual", "--out", path]) == 0
    capsys.readouterr()
    device = "virtual,angle_deg=50:120,packets=2"
    assert main(["rx", "--device", device, "--calibration", path, "--array", "ula"]) == 0
    rows = capsys.readouterr().out.splitlines()[2:4]
    assert [float(row.split()[-1]) for row in rows] == pytest.approx([50, 120], abs=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("power_db=-100", "no common signal"),
        ("dead_antennas=0", "antenna 0 does not hear the reference"),
        ("level_db=0", "Clipping"),
        ("packets=1", "ended early"),
    ],
)
def test_a_doubtful_measurement_is_refused_and_the_old_file_stays(
    tmp_path, capsys, arguments, words
):
    path = tmp_path / "array.toml"
    path.write_text(TEXT)
    assert main(["calibrate", "--device", f"virtual,{arguments}", "--out", str(path)]) == 2
    assert words in capsys.readouterr().err and path.read_text() == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_as_editors_save_it_and_as_it_was_written(tmp_path, encoding):
    path = tmp_path / "array.toml"
    path.write_bytes(TEXT.replace("gain_db", "Gain_dB").replace("\n", "\r\n").encode(encoding))
    calibration = Calibration.load(path)
    assert calibration.gains == pytest.approx([1, 0.5012j], abs=1e-4)
    calibration.save(path)
    assert path.read_text().startswith("version = 1\n") and Calibration.load(path) == calibration


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT + "version = 2\nextra = 1", "newer than format version 1"),
        (TEXT + "delays = [0, 0]", "did you mean 'delay_s'"),
        (TEXT + "delay_s = [0]", "delay_s has 1 values"),
        (TEXT + "delay_s = [0, 0.5]", "delay_s = 0.5 is out of range"),
        (TEXT.replace("-6", "nan"), "gain_db = nan"),
        (TEXT.replace("[0, ", "[0, 0, "), "of 3 antennas, not 2"),
        (TEXT.replace("2.45e9", "915e6"), "made at 915000000 Hz"),
        ("", "has no carrier_frequency"),
    ],
)
def test_a_wrong_file_is_refused_in_words(tmp_path, text, words):
    (tmp_path / "array.toml").write_text(text)
    with pytest.raises(ValueError, match=words):
        otfs.apply_calibration(FRAME, 2, tmp_path / "array.toml")


def test_rx_refuses_a_calibration_of_another_tuned_frequency(tmp_path, capsys):
    path, device = str(tmp_path / "array.toml"), ["--device", "virtual,packets=20"]
    assert main(["calibrate", *device, "--frequency", "2.44e9", "--out", path]) == 0
    assert main(["rx", *device, "--calibration", path, "--frequency", "2.44e9"]) == 0
    assert main(["rx", *device, "--calibration", path]) == 2
    assert "made at --frequency 2440000000, not 2450000000" in capsys.readouterr().err
