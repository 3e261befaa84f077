# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths outside the guards are named once, with a frame that does hold them."""

import re
import tomllib

import numpy as np
import pytest
from gnuradio.otfs import phy, study
from gnuradio.otfs.cli import main
from support.studies import run_here

LINK = {"frame": "testbed", "antennas": 4, "snr_db": 25, "modulation": "qpsk"}
CLASS = """
from gnuradio.otfs import phy
class Rays:
    def __init__(self, frame, antennas): self.frame = frame
    def draw(self, seed, index):
        rays = [0, 1e-6], [0, 2500], [0.6, 0.8]
        return [phy.Channel.from_plane_waves(self.frame, 4, *rays, [a, a + 20]) for a in (50, 110)]
"""


@pytest.mark.parametrize(
    ("delay_s", "doppler_hz", "named"),
    [
        (8e-6, 0, "delays reach 8 us"),
        (1e-6, 2500, "shifts reach 2500 Hz"),
        (2e-6, -5000, "5000 Hz"),
    ],
)
def test_the_frame_that_is_advised_decodes_them(delay_s, doppler_hz, named):
    paths = {"profile": "fixed", "path_delays_s": [0, delay_s], "path_dopplers_hz": [0, doppler_hz]}
    with pytest.warns(UserWarning, match=named) as said:
        refused = study.Study.from_dict({**LINK, **paths, "sweep": {"snr_db": [25, 30]}})
    (doubt,) = said
    fields = tomllib.loads(re.search("with (.*) holds", str(doubt.message))[1].replace(", ", "\n"))
    advised = study.Study.from_dict({**LINK, **paths, **fields})
    assert not advised.doubts
    assert run_here(refused, 2)[0]["ber"] > 0.01 and run_here(advised, 2)[0]["ber"] < 1e-4


@pytest.mark.parametrize("profile", ["rays.npz", "own.py:Rays"])
def test_each_command_says_it_once(tmp_path, monkeypatch, capfd, profile):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(CLASS)
    doppler_hz = np.zeros((3, 2, 1))
    doppler_hz[1] = 2500  # one drop is enough
    np.savez("rays.npz", delay_s=0 * doppler_hz, doppler_hz=doppler_hz, gains=np.ones((3, 2, 1, 4)))
    text = f'frame = "testbed"\nantennas = 4\nframes = 3\nprofile = "{profile}"'
    (tmp_path / "s.toml").write_text(text)
    simulate = f"simulate --frame testbed --frames 3 --profile {profile}"
    for command in ("study s.toml --check", "study s.toml --workers 1", simulate):
        assert main(command.split()) == 0
        printed = capfd.readouterr()
        assert printed.err.count("guard_doppler = 13") == 1 and "is valid" not in printed.out


@pytest.mark.parametrize("profile", [name for name in phy.PROFILES if name not in ("fixed", "etu")])
def test_the_usual_channels_raise_no_doubt(profile):
    usual = {"profile": profile, "delay_spread_s": 300e-9, "speed_kmh": 500}
    assert not study.Study.from_dict({**LINK, **usual}).doubts
