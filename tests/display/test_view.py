# SPDX-License-Identifier: GPL-3.0-or-later
"""What the live view shows behind real receivers."""

import itertools

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs import phy
from gnuradio.otfs.blocks.ports import connect_ports
from PyQt5 import QtCore, QtGui
from support import qt
from support.flowgraphs import SMALL, feed, finish, make_tag

TESTBED = phy.Frame.load("testbed")
PATHS = [
    [(0.6e-6, 500, 1, 60), (3.1e-6, -800, 0.5j, 125)],
    [(2.0e-6, -300, 0.5, 95)],
]


@pytest.fixture(autouse=True)
def application():
    return qt.application()


def shown(view, size=(1000, 760)):
    view.widget.resize(*size)
    view.widget.show()
    view.widget.refresh()
    qt.application().processEvents()
    view.widget.hide()
    return view.widget


def behind_receiver(frame, antennas, channel, size=(1000, 760), /, errors=False, **options):
    """Return the view's widget after three frames, and the true scores."""
    graph = gr.top_block()
    receiver = otfs.receiver(frame, antennas, symbols=True, **options)
    view, scorer = otfs.live_view(frame), otfs.error_rate(frame, symbols=True)
    for user in range(frame.users):
        bits = np.random.default_rng(user).integers(0, 2, 3 * frame.bits_per_user)
        source = blocks.vector_source_b(bits.tolist())
        graph.connect(source, otfs.transmitter(frame, user), (channel, user))
        graph.connect(source, (scorer, user))
        graph.connect((receiver, frame.users + user), (view, user))
    for port in range(2 * frame.users):
        graph.connect((receiver, port), (scorer, frame.users + port))
    connect_ports(graph, channel, receiver, antennas)
    if errors:
        graph.msg_connect(scorer, "errors", view, "errors")
    finish(graph)
    return shown(view, size), scorer.scores


def test_each_user_has_its_own_paths_angles_and_levels():
    channel = otfs.channel(TESTBED, 4, 15, channels=PATHS)
    window, scores = behind_receiver(TESTBED, 4, channel, array="ula")
    assert (window.count.text(), window.lock.text()) == ("3 frames", "Stopped")
    assert window.overflow.text() == "" and "No packets" in window.loss.note.text()
    for user, (panel, paths) in enumerate(zip(window.users, PATHS, strict=True)):
        delay_s, doppler_hz, amplitudes, angle_deg = np.array(paths).T
        assert panel.title.text().startswith(f"User {user}: {len(paths)} path")
        assert qt.marks(panel)[:, 0] == pytest.approx(delay_s.real, abs=2e-8)
        assert qt.marks(panel)[:, 1] == pytest.approx(doppler_hz.real, abs=30)
        peak = qt.lit(panel.map, 255).mean()
        assert peak == pytest.approx(delay_s[0] * 1e6 + 1j * doppler_hz[0] / 1e3, abs=0.07)
        levels_db = 20 * np.log10(abs(amplitudes / amplitudes[0]))
        assert qt.stems(panel) == pytest.approx(np.c_[angle_deg.real, levels_db], abs=0.7)
        assert not panel.angles.note.text()

        snr_db = 15 + 10 * np.log10(sum(abs(amplitudes) ** 2))
        assert qt.last_value(window.snr, user) == pytest.approx(snr_db, abs=1)
        assert qt.last_value(window.evm, user) == pytest.approx(scores[user].evm_db, abs=1)
        assert f"EVM {qt.last_value(window.evm, user):.0f} dB" in panel.figures.text()

    levels = np.array([-3, -1, 1, 3]) / np.sqrt(10)
    dots = qt.lit(window.users[0].constellation)
    distances = abs(dots[:, None] - (levels + 1j * levels[:, None]).ravel())
    assert distances.min(axis=1).mean() < 0.12 and distances.min(axis=0).max() < 0.05


def test_it_says_when_no_angles_are_fitted_and_when_the_paths_are_the_true_ones():
    window, _ = behind_receiver(SMALL, 2, otfs.channel(SMALL, 2, 20, paths=1))
    assert "No angles" in window.users[1].angles.note.text() and not len(qt.stems(window.users[1]))
    window, _ = behind_receiver(SMALL, 2, otfs.channel(SMALL, 2, paths=3), channel="true")
    assert window.users[1].title.text() == "User 1: 3 true paths"
    assert "inf" not in window.users[1].figures.text()  # there is no noise


def test_dense_multipath_is_a_map_without_marks():
    frame = TESTBED.replace(users=1)
    channel = otfs.channel(frame, 2, 35, profile="tdl-a", delay_spread_s=400e-9, speed_kmh=400)
    window, _ = behind_receiver(frame, 2, channel)
    (panel,) = window.users
    assert panel.title.text() == "User 0: diffuse" and panel.state.text() == ""
    assert not len(qt.marks(panel))
    strong = qt.lit(panel.map, 200)
    assert strong.real.min() > -0.3 and strong.real.max() < 2 and abs(strong.imag).max() < 1.3


@pytest.mark.parametrize(
    ("delay_s", "doppler_hz", "outside"),
    [(4.5e-6, 1350, False), (1e-6, -2300, True), (5e-6, 0, True)],
)
def test_without_a_synchroniser_the_paths_tell_who_is_outside(delay_s, doppler_hz, outside):
    paths = [PATHS[0], [(0.3e-6, -200, 0.7, 70), (delay_s, doppler_hz, 0.7, 110)]]
    window, _ = behind_receiver(TESTBED, 4, otfs.channel(TESTBED, 4, 15, channels=paths))
    assert (window.users[1].state.text() == "outside the guards") == outside
    window.history.stopped = False
    assert (window.history.lock().mood == "good") != outside


@pytest.mark.parametrize(("speed_kmh", "outside"), [(380, False), (700, True)])
def test_five_paths_that_are_too_fast_are_neither_counted_nor_diffuse(speed_kmh, outside):
    frame = phy.Frame()
    window, _ = behind_receiver(frame, 16, otfs.channel(frame, 16, 10, 1, speed_kmh=speed_kmh))
    for user, panel in enumerate(window.users):
        assert (panel.state.text() == "outside the guards") == outside
        assert (panel.title.text() == f"User {user}") == outside


def test_an_error_rate_takes_the_place_of_the_loss():
    channel = otfs.channel(SMALL, 2, 5, paths=2)
    window, scores = behind_receiver(SMALL, 2, channel, errors=True)
    assert window.loss.isHidden() and not window.errors.isHidden()
    for user, score in enumerate(scores):
        assert 10 ** qt.last_value(window.errors, user) == pytest.approx(score.ber, rel=1e-4)
        assert window.users[user].state.text() == f"BER {score.ber:.1e}"


@pytest.mark.parametrize("users", [1, 2, 3, 8])
def test_it_fits_a_laptops_screen_with_every_plot_and_label_legible(users):
    frame = SMALL.replace(delay_bins=192, users=users)
    window, _ = behind_receiver(frame, 8, otfs.channel(frame, 8, 20, paths=1), (1280, 680))
    assert window.size() == QtCore.QSize(1280, 680)
    plots = [window.snr, window.evm, window.loss, *(p for u in window.users for p in u.plots)]
    labels = [label for panel in window.users for label in panel.labels]
    assert all(plot.box.width() >= 120 and plot.box.height() >= 60 for plot in plots)
    assert all(label.sizeHint().width() <= label.width() for label in labels)
    for one, other in itertools.combinations(plots + labels, 2):
        assert not one.geometry().intersects(other.geometry())

    image = window.grab().toImage().convertToFormat(QtGui.QImage.Format_RGB32)
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint32).reshape(680, 1280)
    for panel in window.users:
        left, top, right, bottom = panel.map.geometry().getCoords()
        _, green, red, _ = pixels[top:bottom, left:right].copy().view(np.uint8).reshape(-1, 4).T
        assert ((red > 200) & (green < 100)).any()  # the path's mark was really painted


def behind_packet_receiver(tmp_path, packets, senders=(0, 1), **radio_options):
    graph = gr.top_block()
    radio = otfs.virtual_radio(TESTBED, 4, idle_s=100, **radio_options)
    receiver, view = otfs.packet_receiver(TESTBED, 4, symbols=True), otfs.live_view(TESTBED)
    (tmp_path / "sent").write_bytes(bytes(packets * phy.PacketFormat(TESTBED).payload_bytes))
    for user in range(2):
        source = blocks.vector_source_c([])
        if user in senders:
            source = otfs.packet_transmitter(TESTBED, user)
            graph.msg_connect(
                otfs.packet_source(TESTBED, tmp_path / "sent"), "pdus", source, "pdus"
            )
        graph.connect(source, (radio, user))
    connect_ports(graph, radio, receiver, 4)
    connect_ports(graph, receiver, view, 2)
    graph.msg_connect(receiver, "frames", view, "frames")
    finish(graph)
    return shown(view), receiver.statistics()


def test_overflows_and_the_packets_that_they_cost_are_counted_once(tmp_path):
    burst = phy.burst_samples(TESTBED)
    # It takes all of burst 3, and too much of 2 and 4 for any receiver.
    gap = (2 * burst + burst // 3, 2 * burst + burst // 3)
    window, counts = behind_packet_receiver(tmp_path, 10, overflows=[gap])
    assert window.overflow.text() == f"1 overflow, {gap[1]:,} samples lost"
    assert not window.loss.note.text()
    for user, panel in enumerate(window.users):
        assert counts["users"][user] == {"packets": 7, "damaged": 1, "lost": 3}
        assert panel.state.text() == "lost 3 of 10"
        assert qt.last_value(window.loss, user) == 30
        full_mbit_s = 8e-6 * phy.PacketFormat(TESTBED).payload_bytes * TESTBED.sample_rate / burst
        assert qt.last_value(window.goodput, user) == pytest.approx(0.7 * full_mbit_s, rel=0.01)


def test_loss_shows_when_no_packet_arrives_and_a_silent_user_is_named(tmp_path):
    window, _ = behind_packet_receiver(tmp_path, 4, senders=[1], snr_db=-3)
    assert [panel.state.text() for panel in window.users] == ["not heard", "lost 4 of 4"]
    assert window.overflow.text() == "No overflows"
    assert window.users[0].map.image.image is None


def test_a_user_outside_the_guards_is_named(tmp_path):
    window, _ = behind_packet_receiver(tmp_path, 3, arrival_s=[0, 8e-6])
    assert window.users[1].state.text() == "outside the guards"


@pytest.mark.parametrize("largest_call", [97, 10_000_000])
def test_every_frame_counts_while_nothing_is_drawn_and_the_last_is_shown(largest_call):
    symbols = np.full((2, 60, SMALL.data_cells), -1 - 1j)
    symbols[0, -1], symbols[1, -1] = 1 + 0.5j, -0.5 + 1j
    graph, view = gr.top_block(), otfs.live_view(SMALL)
    feed(graph, view, symbols)
    finish(graph, largest_call)
    assert view.widget.pictures == 0
    window = shown(view)
    assert window.count.text() == "60 frames"
    for panel, last in zip(window.users, symbols[:, -1, 0], strict=True):
        assert qt.lit(panel.constellation) == pytest.approx([last], abs=0.05)


def test_bad_symbols_tags_and_messages_do_no_harm():
    symbols = np.resize([np.nan, np.inf, 1e30j, 1 + 1j], (2, 2 * SMALL.data_cells))
    keys = ("otfs_channel", "otfs_burst", "otfs_noise_variance")
    tags = [make_tag(0, key, {"users": 3, "overflows": "x"}) for key in keys]
    tags += [make_tag(SMALL.data_cells, key, "text") for key in keys]
    graph, view = gr.top_block(), otfs.live_view(SMALL)
    feed(graph, view, symbols, tags)
    for message in (pmt.PMT_T, pmt.cons(pmt.PMT_T, pmt.PMT_F), pmt.to_pmt({"users": [1, 2]})):
        for port in ("frames", "errors"):
            view.widget._tap._post(pmt.intern(port), message)
    finish(graph)
    window = shown(view)
    assert window.count.text() == "2 frames" and "No packets" in window.loss.note.text()
    assert qt.lit(window.users[0].constellation) == pytest.approx([1 + 1j], abs=0.05)


def test_costly_pictures_are_dropped_and_a_hidden_view_draws_none():
    window = otfs.live_view(SMALL).widget
    window.advance(0)
    assert window.pictures == 0
    window.show()
    for tick in range(100):
        window.advance(tick / 5)
        window.snr.painting_s = 0.1
    window.hide()
    assert 3 <= window.pictures <= 20 * 0.05 / 0.1


def test_a_user_that_falls_silent_loses_its_picture():
    graph, view = gr.top_block(), otfs.live_view(SMALL)
    feed(graph, view, np.ones((2, SMALL.data_cells)))
    finish(graph)
    view.widget.refresh(0)
    assert len(qt.lit(view.widget.users[0].constellation))
    view.widget.history.now_s = 10
    view.widget.refresh(10)
    assert not len(qt.lit(view.widget.users[0].constellation))


@pytest.mark.parametrize("name", ["update_s", "history_s"])
def test_a_wrong_setting_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} = 0 is out of range"):
        otfs.live_view(SMALL, **{name: 0})
