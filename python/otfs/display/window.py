# SPDX-License-Identifier: GPL-3.0-or-later
"""The live view's widget: its layout, and when it draws."""

import math
import time
from collections.abc import Sequence
from typing import Any

from PyQt5 import QtCore, QtWidgets

from .. import phy
from ..phy.math.arrays import Complexes
from .history import History, Remark, counted
from .plots import (
    BACKGROUND,
    TEXT,
    AnglePlot,
    ConstellationPlot,
    ErrorRatePlot,
    MapPlot,
    Plot,
    RatePlot,
    TrendPlot,
)

# Of one core. Qt's own work on labels and the screen, which is not timed, takes it to about 5%.
_DRAWING_SHARE = 0.035
_LONGEST_PAUSE_S = 5.0  # one slow picture, such as the first, must not freeze the view
_MOST_IN_ROWS = 2  # more users get a column each
_COLOURS = ("#56b4e9", "#e69f00", "#2fc79b", "#e58fc0", "#f0e442", "#ff6f4d", "#9f94ff", "#d9d9d9")
_MOODS = {"good": "#4cd97b", "plain": TEXT, "wary": "#ffc247", "bad": "#ff6b61"}


class Label(QtWidgets.QLabel):
    """A line whose text never moves the plots."""

    def __init__(self, text: str = "", colour: str = TEXT, bold: bool = False) -> None:
        super().__init__(text)
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self._weight = "bold" if bold else "normal"
        self.colour = ""
        self._paint_in(colour)

    def say(self, remark: Remark) -> None:
        self.setText(remark.text)
        self._paint_in(_MOODS[remark.mood])

    def _paint_in(self, colour: str) -> None:
        if colour != self.colour:
            self.colour = colour
            self.setStyleSheet(f"color: {colour}; font-weight: {self._weight}")


class UserPanel:
    """One user's labels and plots."""

    def __init__(self, frame: phy.Frame, user: int, left_axes: bool) -> None:
        self.colour = _COLOURS[user % len(_COLOURS)]
        self._name = f"User {user}"
        self.title = Label(self._name, self.colour, bold=True)
        self.figures = Label()
        self.state = Label()
        self.losses = Label()  # where a downlink's words fill `state`
        self.map = MapPlot(frame, left_axes)
        self.angles = AnglePlot(self.colour, left_axes)
        self.constellation = ConstellationPlot(self.colour)
        self.labels = (self.title, self.figures, self.state, self.losses)
        self.plots = (self.map, self.angles, self.constellation)
        self._frame = frame
        self._blank = True

    def show_picture(
        self, channel: phy.Channel, true: bool, symbols: Complexes, outside: bool = False
    ) -> None:
        self.map.show_channel(channel)
        self.angles.show_channel(channel)
        self.constellation.show_symbols(symbols)
        paths = counted(channel.paths, "true path" if true else "path")
        if channel.diffuse and not true:  # its taps are no echoes, so their number means nothing
            paths = "diffuse"
        fits = channel.paths and (true or not outside)
        self.title.setText(f"{self._name}: {paths}" if fits else self._name)
        self._blank = not len(symbols)

    def clear(self) -> None:
        """An old picture would pass for a user that still sends."""
        if not self._blank:
            absent = phy.Channel.absent(self._frame, 1)
            self.show_picture(absent, False, absent.gains.ravel())


class Window(QtWidgets.QWidget):
    """Reads the tap on a timer, and draws when it can afford to."""

    def __init__(self, frame: phy.Frame, tap: Any, update_s: float, history_s: float) -> None:
        super().__init__()
        self.history = History(frame.users, history_s)
        self.pictures = 0
        self._frame, self._tap = frame, tap
        self._drawn_s, self._drawing_s, self._stale = -math.inf, 0.0, True

        self._in_rows = in_rows = frame.users <= _MOST_IN_ROWS
        self.users = [UserPanel(frame, u, in_rows or u == 0) for u in range(frame.users)]
        self.lock, self.count, self.overflow = Label(bold=True), Label(), Label(bold=True)
        colours = [panel.colour for panel in self.users]
        self.snr = TrendPlot("SNR (dB)", colours, history_s, (0, 30))
        self.evm = TrendPlot("EVM (dB)", colours, history_s, (-30, 0))
        self.loss = TrendPlot("loss (%)", colours, history_s, (0, 10))
        self.errors = ErrorRatePlot(colours, history_s)  # takes the loss's place, if it has values
        self.rate = RatePlot(colours, history_s)
        self.goodput = TrendPlot("goodput (Mbit/s)", colours, history_s, (0, 2), grain=1)
        self._trends = (self.snr, self.evm, self.loss, self.errors, self.rate, self.goodput)
        self._plots: list[Plot] = [*self._trends, *(p for u in self.users for p in u.plots)]
        self._lay_out(in_rows)
        for plot in (self.errors, self.rate, self.goodput):
            plot.hide()

        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(round(1000 * update_s))

    def refresh(self, now_s: float | None = None) -> None:
        """Bring the view up to date at once, as before saving it with grab()."""
        now_s = time.monotonic() if now_s is None else now_s
        self.history.add(self._tap.take(), now_s)
        self._draw(now_s)

    def advance(self, now_s: float) -> None:
        """Take the tap's sums, and draw if the last picture has been paid for."""
        self._stale |= self.history.add(self._tap.take(), now_s)
        cost_s = self._drawing_s + sum(plot.painting_s for plot in self._plots)
        pause_s = min(cost_s / _DRAWING_SHARE, _LONGEST_PAUSE_S) if self.pictures > 1 else 0
        if self._stale and now_s - self._drawn_s >= pause_s and self.isVisible():
            self._draw(now_s)
        else:
            self._show_state()

    def sizeHint(self) -> QtCore.QSize:
        users = len(self.users)
        return QtCore.QSize(max(1100, 160 * users), 560 if users == 1 else 760)

    def showEvent(self, event: Any) -> None:
        """GRC's scroll area would open at a fraction of the view, unless it has a saved size."""
        window = self.window()
        if window is not self and not window.testAttribute(QtCore.Qt.WidgetAttribute.WA_Resized):
            wanted = window.size().expandedTo(self.sizeHint() + QtCore.QSize(40, 100))
            window.resize(wanted.boundedTo(self.screen().availableSize()))
        super().showEvent(event)

    def _tick(self) -> None:
        self.advance(time.monotonic())

    def _draw(self, now_s: float) -> None:
        start = time.thread_time()
        self._show_state()
        self.count.setText(counted(self.history.frames, "frame"))
        for user, panel in enumerate(self.users):
            self._draw_user(user, panel)
        curves = [self.history.curves(user) for user in range(len(self.users))]
        times_s, *quantities = zip(*curves, strict=True)
        for plot, values in zip(self._trends, quantities, strict=True):
            plot.show_curves(times_s, values)
        counting = any(user.total.packets for user in self.history.users)
        scoring = not counting and any(user.total.scored for user in self.history.users)
        self.loss.setHidden(scoring)
        self.errors.setVisible(scoring)
        self.rate.setVisible(any(user.total.rated for user in self.history.users))
        self.goodput.setVisible(counting)
        self.loss.note.setText(
            "" if counting else "No packets: they are counted from a packet receiver's frames port"
        )
        for plot in self._plots:
            plot.painting_s = 0.0
        self.pictures += 1
        self._drawn_s, self._drawing_s, self._stale = now_s, time.thread_time() - start, False

    def _show_state(self) -> None:
        self.lock.say(self.history.lock())
        self.overflow.say(self.history.overflow())

    def _draw_user(self, user: int, panel: UserPanel) -> None:
        picture = self._tap.take_picture(self._frame, user)
        latest = self.history.users[user].latest
        panel.state.say(self.history.user_state(user, not self._in_rows))
        locking = any(each.control for each in self.history.users)
        panel.losses.setText(self.history.losses(user, not self._in_rows) if locking else "")
        if not self.history.heard(user):
            panel.figures.clear()
            panel.clear()
            return
        levels = {"SNR": latest.snr_db, "EVM": latest.evm_db}
        known = [f"{name} {db:.0f}" for name, db in levels.items() if math.isfinite(db)]
        panel.figures.setText(", ".join(known) + " dB" * bool(known))
        if picture:
            channel, true, symbols = picture
            panel.show_picture(channel, true, symbols, self.history.outside_guards(user))

    def _lay_out(self, in_rows: bool) -> None:
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_StyledBackground)
        self.setStyleSheet(
            f"Window {{ background: {BACKGROUND} }} "
            f"QLabel {{ background: transparent; color: {TEXT}; font-size: 9pt }}"
        )
        whole = QtWidgets.QVBoxLayout(self)
        whole.addLayout(_row([self.lock, self.count, self.overflow]))
        if in_rows:
            for panel in self.users:
                whole.addLayout(_row(panel.labels, (3, 4, 8, 5)))
                whole.addLayout(_row(panel.plots), 4)
        else:
            whole.addLayout(_columns(self.users), 10)
        whole.addLayout(_row(self._trends), 3)


def _row(widgets: Sequence[QtWidgets.QWidget], widths: Sequence[int] = ()) -> QtWidgets.QHBoxLayout:
    row = QtWidgets.QHBoxLayout()
    for widget, width in zip(widgets, widths or [1] * len(widgets), strict=True):
        row.addWidget(widget, width)
    return row


def _columns(panels: Sequence[UserPanel]) -> QtWidgets.QGridLayout:
    """All users share the scales at the left, which get a column of their own."""
    grid = QtWidgets.QGridLayout()
    grid.setSpacing(2)
    grid.setColumnMinimumWidth(0, panels[0].map.minimumWidth() - panels[1].map.minimumWidth())
    for column, panel in enumerate(panels, 1):
        grid.setColumnStretch(column, 1)
        widgets: list[QtWidgets.QWidget] = [*panel.labels, *panel.plots]
        for row, widget in enumerate(widgets):
            scaled = column == 1 and widget in (panel.map, panel.angles)
            grid.addWidget(widget, row, column - scaled, 1, 1 + scaled)
    for row, stretch in enumerate((4, 3, 4), len(panels[0].labels)):
        grid.setRowStretch(row, stretch)
    return grid
