# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio and the synchroniser in a study, against closed forms and the plain channel."""

import math

import numpy as np
import pytest
from gnuradio.otfs import phy, study
from gnuradio.otfs.study import report
from support.studies import run_here

NARROW = {"frame": "narrow", "antennas": 2, "paths": 2, "speed_kmh": 100, "snr_db": 15}


def scores(frames=4, **settings):
    return run_here(study.Study.from_dict({**NARROW, **settings}), frames)


def test_an_ideal_radio_and_the_synchroniser_give_the_plain_channels_figures():
    plain, radio, found = scores(
        methods={"a": {}, "b": {"impairments": "ideal"}, "c": {"sync": True}}
    )
    assert radio["evm_db"] == pytest.approx(plain["evm_db"], abs=0.2)
    assert radio["nmse_db"] == pytest.approx(plain["nmse_db"], abs=2)
    assert found["evm_db"] == pytest.approx(plain["evm_db"], abs=0.3)
    assert found["missed_bursts"] == 0 and math.isnan(found["nmse_db"])


def test_the_true_channel_holds_the_offsets_and_the_chains():
    faults = {"arrival_s": [1e-7, 5e-7], "frequency_offset_hz": [300, -500], "level_db": -20}
    plain, moved = scores(
        channel="true", methods={"a": {}, "b": {**faults, "chain_phase_deg": 180}}
    )
    assert moved["evm_db"] == pytest.approx(plain["evm_db"], abs=0.3)


def test_the_amplifier_distorts_as_bussgang_says():
    """Rapp's curve of smoothness 2, on Gaussian samples."""
    link = {"users": 1, "paths": 1, "speed_kmh": 0, "snr_db": 60, "channel": "true"}
    (row,) = scores(**link, amplifier_backoff_db=3)
    size = np.sqrt(np.random.default_rng(0).exponential(size=10**5))
    out = size / (1 + (size / 10 ** (3 / 20)) ** 4) ** 0.25
    gain = np.mean(out * size) / np.mean(size**2)
    sinr_db = phy.decibels(gain**2 / np.mean((out - gain * size) ** 2))
    frame = phy.Frame.load("narrow", users=1)
    measured = 2 ** (row["spectral_efficiency"] * frame.cells / frame.data_cells) - 1
    assert 0 < phy.decibels(measured) - sinr_db < 3  # some distortion falls outside the band


def test_a_steady_interferer_at_one_antenna_acts_as_noise():
    link = {"users": 1, "antennas": 1, "paths": 1, "channel": "true", "snr_db": 60}
    (row,) = scores(**link, station="steady", station_db=-15)
    assert row["evm_db"] == pytest.approx(-15 + phy.decibels(96 / 128), abs=0.3)


def test_only_the_synchroniser_mends_a_usrps_offset():
    with pytest.warns(UserWarning, match="1 of 2 points.*Doppler guard.*sync = true"):
        lost, found = scores(impairments="usrp", code="ldpc-1/2", sweep={"sync": [False, True]})
    assert (lost["per"], found["per"]) == (1, 0)


def test_a_missed_burst_counts_as_lost(tmp_path):
    table = {**NARROW, "frames": 2, "code": "ldpc-1/2", "sync": True, "max_offset_ppm": 5}
    plan = study.Study.from_dict({**table, "sweep": {"frequency_offset_hz": [0, 200e3]}})
    study.run(plan, tmp_path, workers=1)
    results = study.Results.load(tmp_path)
    assert [(row["missed_bursts"], row["per"]) for row in results.rows()] == [(0, 0), (2, 1)]
    headings = [str(column.header) for column in report.table(results).columns]
    assert headings[2:4] == ["missed", "BER before\ndecoding"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sync": True, "channel": "true"}, "sync = false"),
        ({"sync": "perhaps"}, "sync"),
        ({"station": "radar"}, "station = 'radar' is unknown"),
        ({"station_db": 3}, "no effect without station"),
        ({"arrival_s": [0, 0, 0]}, "arrival_s has 3 values"),
        ({"arrival_s": 5}, "arrival_s"),
        ({"amplifier_backoff_db": "some"}, "amplifier_backoff_db"),
        ({"sweep": {"adc_bits": [0, 8]}}, "set level_db.*at adc_bits = 8"),
    ],
)
def test_a_mistake_is_found_before_any_work(settings, words):
    with pytest.raises(ValueError, match=words):
        study.Study.from_dict({**NARROW, **settings})
