# SPDX-License-Identifier: GPL-3.0-or-later
"""Studies of packets."""

import csv

import pytest
from gnuradio.otfs import phy, study
from support.studies import command, load, write


def test_packet_scores(tmp_path):
    plan = load(tmp_path, 'code = "LDPC-1/2"\nframes = 12\nsweep.snr_db = [-10, 2, 20]')
    none, some, every = study.run(plan, tmp_path / "out", workers=1).rows()
    rate = phy.packet_bit_rate(plan.points[0].frame, "ldpc-1/2")
    assert (none["per"], none["bler"], none["goodput_bps"], none["packets"]) == (1, 1, 0, 24)
    assert (every["per"], every["goodput_bps"], every["mean_passes"]) == (0, rate, 1)
    assert every["per_high"] == pytest.approx(1 - 0.05 ** (1 / 24))
    assert 0 < some["per_low"] < some["per"] < some["per_high"] <= 1
    assert some["goodput_bps_low"] < some["goodput_bps"] < some["goodput_bps_high"] < rate
    assert some["goodput_bps"] == pytest.approx(rate * (1 - some["lost_packets"] / 24))
    assert study.Results.load(tmp_path / "out").rows()[1]["per"] == some["per"]


def test_a_point_stops_on_lost_packets_whatever_the_workers(tmp_path):
    text = 'code = "ldpc-3/4"\nframes = 30\nmin_frames = 2\nmax_lost_packets = 9\n'
    plan = load(tmp_path, text + "sweep.snr_db = [-5, 25]")
    for workers in (1, 2):
        rows = study.run(plan, tmp_path / str(workers), workers=workers).rows()
        assert [row["frames_run"] for row in rows] == [5, 30]
    assert (tmp_path / "1/results.csv").read_bytes() == (tmp_path / "2/results.csv").read_bytes()


def test_coded_and_bare_methods_share_a_study(tmp_path):
    methods = (
        '[methods.bare]\n[methods.coded]\ncode = "convolutional"\n'
        '[methods.perfect]\ncode = "ldpc-1/3"\nchannel = "true"\npasses = 2\n'
        '[methods.ofdm]\ncode = "ldpc-1/3"\nwaveform = "ofdm"'
    )
    file = write(tmp_path, f"frames = 2\nsnr_db = 25\n{methods}")
    done = command("study", file, "--out", tmp_path / "out", "--workers", 1)
    assert done.returncode == 0 and "PER" in done.stdout and "Warning" not in done.stderr
    with open(tmp_path / "out/results.csv") as rows:
        assert [row["per"] for row in csv.DictReader(rows)] == ["", "0", "0", "0"]


@pytest.mark.parametrize(
    ("text", "words"),
    [('code = "ldpc"', "code = 'ldpc' .* ldpc-1/2"), ("max_lost_packets = 5", "add a code")],
)
def test_mistakes(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        load(tmp_path, text)
