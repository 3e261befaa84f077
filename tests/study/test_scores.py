# SPDX-License-Identifier: GPL-3.0-or-later
"""Scores against closed forms, their intervals, and when a point stops."""

import math
from array import array

import numpy as np
import pytest
from gnuradio.otfs import phy, study
from gnuradio.otfs.study.tally import Tally, mean_interval
from gnuradio.otfs.study.trial import Trial
from scipy import stats
from support import studies
from support.studies import run_here


def tally_of(errors, order=None, **limits):
    tally = Tally({"frames": len(errors), "min_frames": 1, "max_errors": 0, **limits})
    for index in order or range(len(errors)):
        tally.add(index, Trial(1000, errors[index], 0.1, 2.0, [0.01, 0.03], None, 0.0, 0.0))
    return tally


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_one_path_with_the_true_channel_matches_the_closed_forms(tmp_path, waveform):
    plan = studies.load(
        tmp_path,
        f"""version = 1
        waveform = "{waveform}"
        [methods.flat]
        users = 1
        paths = 1
        speed_kmh = 0
        modulation = "qpsk"
        snr_db = -2
        channel = "true"
        """,
    )
    (scores,) = run_here(plan, 40)
    snr = 4 * 10**-0.2  # with the gain of four antennas
    assert scores["ber"] == pytest.approx(stats.norm.sf(math.sqrt(snr)), rel=0.06)
    assert scores["evm_db"] == pytest.approx(-phy.decibels(snr), abs=0.1)
    data_share = 1 - 6 * (12 + 2 * 6) / (64 * 9)
    assert scores["spectral_efficiency"] == pytest.approx(data_share * math.log2(1 + snr), rel=0.02)
    assert math.isnan(scores["nmse_db"])


def test_methods_see_the_same_frames_and_seeds_do_not(tmp_path):
    plan = studies.load(tmp_path, "bound = 'free'\n[methods.a]\n[methods.b]\n[methods.c]\nseed = 1")
    a, b, c = run_here(plan, 3)
    assert a == b
    assert a["nmse_db"] != c["nmse_db"]
    assert a["bound_db"] < a["nmse_db"] < a["bound_db"] + 8


def test_a_detector_that_gives_nothing_earns_no_rate(tmp_path):
    (tmp_path / "mute.py").write_text(
        "import numpy\nfrom gnuradio.otfs import phy\n"
        "class Mute:\n"
        "  def __init__(self, frame, antennas): self.shape = frame.users, frame.data_cells\n"
        "  def detect(self, cells, estimate):\n"
        "    return phy.Detection(numpy.zeros(self.shape), [1, 1])\n"
    )
    (scores,) = run_here(studies.load(tmp_path, "detector = 'mute.py:Mute'"), 2)
    assert scores["spectral_efficiency"] == 0
    assert scores["ber"] == pytest.approx(0.5, abs=0.03)


def test_decided_symbols_earn_no_rate_and_linear_ones_do(tmp_path):
    (tmp_path / "hard.py").write_text(
        "from gnuradio.otfs import phy\n"
        "class Hard:\n"
        "  def __init__(self, f, a): self.f, self.d = f, phy.make_detector('lmmse', f, a)\n"
        "  def detect(self, cells, estimate):\n"
        "    soft = self.d.detect(cells, estimate).symbols\n"
        "    hard = [phy.map_bits(self.f, phy.hard_bits(self.f, each)) for each in soft]\n"
        "    return phy.Detection(hard, [1, 1])\n"
    )
    text = "modulation = 'qpsk'\nframes = 2\nsweep.snr_db = [-5, 10, 70]\n[methods.linear]\n"
    text = "channel = 'true'\n" + text
    plan = studies.load(tmp_path, text + "[methods.hard]\ndetector = 'hard.py:Hard'")
    with pytest.warns(UserWarning, match="methods.hard, .* 2 more points: .* decisions"):
        rows = study.run(plan, tmp_path / "out", workers=1).rows()
    assert [math.isnan(row["spectral_efficiency"]) for row in rows] == [False] * 3 + [True] * 3
    assert [row["ber"] for row in rows[:3]] == [row["ber"] for row in rows[3:]]


def test_a_point_stops_at_the_same_frame_in_any_order():
    errors = [3, 0, 4, 5, 900, 900]
    for order in ([0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [4, 0, 0, 2, 5, 1, 3]):
        tally = tally_of(errors, order, max_errors=10)
        assert (tally.done, tally.frames, tally.bit_errors) == (True, 4, 12)
    assert tally_of(errors, max_errors=10, min_frames=5).frames == 5


def test_the_frames_still_needed_follow_the_error_rate():
    assert tally_of([5, 5], frames=100, max_errors=50).expected_frames == 10
    assert tally_of([0, 0], frames=100, max_errors=50).expected_frames == 100


def test_no_errors_give_the_rule_of_three():
    scores = tally_of([0] * 10).scores()
    assert (scores["ber"], scores["ber_low"]) == (0, 0)
    assert scores["ber_high"] == pytest.approx(3 / 10_000, rel=0.01)


def test_bursts_widen_the_binomial_interval():
    even, burst = tally_of([2] * 10).scores(), tally_of([20] + [0] * 9).scores()
    binomial = stats.binomtest(20, 10_000).proportion_ci()
    assert (even["ber_low"], even["ber_high"]) == pytest.approx(tuple(binomial), rel=1e-4)
    assert burst["ber"] == even["ber"]
    assert burst["ber_high"] > 3 * even["ber_high"]
    assert even["nmse_db"] == pytest.approx(phy.decibels(0.02))


def test_the_interval_covers_the_mean_of_a_skewed_score():
    draws = np.random.default_rng(0).exponential(size=(1000, 30))
    intervals = [mean_interval(array("d", samples)) for samples in draws]
    assert np.mean([low < 1 < high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.025)
