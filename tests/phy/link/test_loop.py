# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop of estimation, equalisation and decoding, and what passes between them."""

import ast
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import phy, study
from gnuradio.otfs.cli import main
from scipy.special import expit, logsumexp
from support import diffuse
from support.flowgraphs import through
from support.uplink import TESTBED

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam"])
def test_soft_bits_are_the_direct_sum(modulation):
    frame, rng = TESTBED.replace(modulation=modulation), np.random.default_rng(0)
    width = frame.bits_per_symbol
    words = np.arange(frame.data_cells)[:, None] >> np.arange(width) & 1
    points = phy.map_bits(frame, words.ravel())[: 2**width]
    symbols = [0.7, 0.7j] @ rng.normal(size=(2, frame.data_cells))
    logs = -(abs(symbols[:500, None] - points) ** 2) / 0.08
    ones = words[: 2**width].T.astype(bool)
    direct = [logsumexp(logs[:, bit], axis=1) - logsumexp(logs[:, ~bit], axis=1) for bit in ones]
    soft = phy.soft_bits(frame, symbols, 0.08).reshape(-1, width)[:500]
    assert np.allclose(soft, np.transpose(direct), rtol=2e-3, atol=5e-3)


@pytest.mark.parametrize("passes", [1, "auto"])
@pytest.mark.parametrize(
    ("place", "antennas", "users", "snr_db"),
    [("street", 4, 2, 5), ("rail", 4, 2, 10), ("street", 2, 2, 14), ("room", 1, 1, 12)],
)
def test_soft_bits_are_wrong_as_often_as_they_say(place, antennas, users, snr_db, passes):
    frame = TESTBED.replace(users=users)
    receiver = phy.Receiver(frame, antennas, passes=passes)
    links = [diffuse.diffuse_uplink(place, index, frame, antennas) for index in range(6)]
    soft = np.ravel([receiver.receive(link.at(snr_db)).soft_bits for link in links])
    wrong = (soft > 0) != np.ravel([link.bits for link in links])
    for low, high in [(0, 1), (1, 2), (2, 4), (4, 6)]:
        chosen = (low <= abs(soft)) & (abs(soft) < high)
        assert wrong[chosen].mean() / expit(-abs(soft[chosen])).mean() == pytest.approx(1, abs=0.3)


class TestPriors:
    frame = TESTBED
    link = diffuse.diffuse_uplink("street", 0, frame, 2)
    cells = phy.Modem(frame).samples_to_cells(link.at(10))
    estimate = phy.Estimate(link.channels, 0.1)

    def detect(self, prior):
        return phy.make_detector("lmmse", self.frame, 2).detect(self.cells, self.estimate, prior)

    def test_no_knowledge_is_no_prior(self):
        blank = phy.Prior(np.zeros_like(self.link.symbols), np.ones(2))
        assert np.allclose(self.detect(blank).symbols, self.detect(None).symbols, atol=0.02)

    def test_full_knowledge_reaches_the_matched_filter_bound(self):
        out = self.detect(phy.Prior(self.link.symbols, np.zeros(2)))
        bound = [0.1 / 2 / np.mean(abs(each.response()) ** 2) for each in self.link.channels]
        errors = np.mean(abs(out.symbols - self.link.symbols) ** 2, axis=1)
        assert errors == pytest.approx(bound, rel=0.06)
        assert out.noise_variances == pytest.approx(bound, rel=0.1)  # from 1,000 symbols

    def test_a_symbol_does_not_follow_its_own_prior(self):
        shape = (2, *self.link.symbols.shape)
        noise = np.tensordot([1, 1j], np.random.default_rng(0).normal(size=shape), 1)
        means = 0.8 * (self.link.symbols + noise * np.sqrt(0.25 / 2))
        out = self.detect(phy.Prior(means, np.full(2, 0.2)))
        errors = out.symbols - self.link.symbols
        assert np.mean(abs(errors) ** 2, axis=1) == pytest.approx(out.noise_variances, rel=0.1)
        assert abs(np.corrcoef(errors.ravel(), noise.ravel())[0, 1]) < 0.03


def test_automatic_passes_stop_when_they_no_longer_help():
    receiver = phy.Receiver(TESTBED, 4, passes="auto")
    link = diffuse.diffuse_uplink("rail", 0)
    assert 2 <= receiver.receive(link.at(25)).passes <= 4
    assert receiver.receive(link.at(-10)).passes <= 2


def test_packets_stop_the_passes_and_passes_save_packets():
    receiver, once = phy.PacketReceiver(TESTBED, 4), phy.PacketReceiver(TESTBED, 4, passes=1)
    for snr_db, needs_more in [(25, False), (8, True)]:
        samples, payloads = diffuse.coded_uplink("rail", 0, snr_db)
        out = receiver.receive(samples)
        assert out.packets == [(0, payload) for payload in payloads]
        assert (out.passes > 1) == (None in once.receive(samples).packets) == needs_more


def test_blocks_studies_and_commands_take_automatic_passes(tmp_path, capsys):
    samples = diffuse.diffuse_uplink("street", 0).at(12)
    expected = phy.Receiver(TESTBED, 4, passes="auto").receive(samples)
    assert expected.passes > 1
    assert np.array_equal(
        through(samples, otfs.receiver(TESTBED, 4, passes="auto")).data, expected.bits
    )

    table = {"frame": "testbed", "antennas": 4, "profile": "tdl-c", "snr_db": 20, "frames": 2}
    plan = study.Study.from_dict({**table, "sweep": {"passes": [1, "Auto"]}})
    one, auto = study.run(plan, tmp_path, workers=1).rows()
    assert auto["nmse_db"] < one["nmse_db"] - 5

    assert main(["simulate", "--frame", "testbed", "--frames", "1", "--passes", "auto"]) == 0
    assert "passes auto" in capsys.readouterr().out


def test_no_receiver_knows_the_simulated_world():
    for path in (ROOT / "lib/phy").rglob("*.[ch]*"):
        if "air" not in path.relative_to(ROOT).parts:
            for name in ("/air/", "scenario.h", "propagator.h", "radio.h"):
                assert name not in path.read_text(), path
    for path in (ROOT / "python/otfs/phy").glob("*/*.py"):
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        assert not any((each.module or "").startswith("air") for each in imports), path
