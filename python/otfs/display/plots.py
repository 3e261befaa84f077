# SPDX-License-Identifier: GPL-3.0-or-later
"""The live view's plots. Ranges seldom change, since drawing an axis costs more than its data."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtGui, QtWidgets

from .. import phy
from ..phy.math.arrays import Bits, Complexes, Reals
from . import pictures
from .pictures import RANGE_DB, SYMBOL_REACH

BACKGROUND = "#14171c"
TEXT = "#c9ced6"
_LINES = "#4a515c"
_MOST_MARKS = 32  # an estimate with more paths is a grid, which the map shows better unmarked
_AXIS_WIDTH = 50


class Plot(pg.PlotWidget):
    """A plot with a fixed range, that adds up the processor time of its painting."""

    def __init__(self, bottom: str, left: str) -> None:
        """An axis without a name is left out."""
        super().__init__(background=BACKGROUND, enableMenu=False)
        self.painting_s = 0.0
        self.box = self.plotItem.getViewBox()
        self.box.setMouseEnabled(False, False)
        self.box.disableAutoRange()
        self.box.setBorder(_LINES)
        self.plotItem.hideButtons()
        self.plotItem.layout.setContentsMargins(2, 4, 4, 2)
        self.setInteractive(False)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.setMinimumSize(142 + _AXIS_WIDTH * bool(left), 120)
        for side, name in (("bottom", bottom), ("left", left)):
            axis = self.plotItem.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(_LINES)
            axis.setTextPen(TEXT)
            axis.setLabel(name, color=TEXT)
            axis.setStyle(tickLength=4, maxTickLevel=1, hideOverlappingLabels=False)
            for item in (axis, axis.label):
                item.setCacheMode(QtWidgets.QGraphicsItem.CacheMode.DeviceCoordinateCache)
            self.plotItem.showAxis(side, bool(name))
        if left:
            self.plotItem.getAxis("left").setWidth(_AXIS_WIDTH)

        self.note = QtWidgets.QLabel(self)
        self.note.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.note.setWordWrap(True)
        self.box.geometryChanged.connect(self._place_note)

    def add(self, item: Any) -> Any:
        self.box.addItem(item, ignoreBounds=True)
        return item

    def _place_note(self) -> None:
        # Not by a layout, through which a wrapping label would override the plot's least height.
        self.note.setGeometry(self.box.geometry().toRect().adjusted(4, 0, -4, 0))

    def paintEvent(self, event: Any) -> None:
        start = time.thread_time()
        super().paintEvent(event)
        self.painting_s += time.thread_time() - start


class ImagePlot(Plot):
    """An image of 256 shades over a fixed area."""

    def __init__(
        self, bottom: str, left: str, x: Sequence[float], y: Sequence[float], colours: Any
    ) -> None:
        super().__init__(bottom, left)
        self.box.setRange(xRange=x, yRange=y, padding=0)
        self.image = self.add(pg.ImageItem(axisOrder="row-major"))
        self.image.setLookupTable(colours.getLookupTable(nPts=256, alpha=False))
        self._area = QtCore.QRectF(x[0], y[0], x[1] - x[0], y[1] - y[0])

    def show_shades(self, shades: Bits) -> None:
        resized = self.image.image is None or self.image.image.shape != shades.shape
        self.image.setImage(shades, autoLevels=False)
        if resized:
            self.image.setRect(self._area)


class MapPlot(ImagePlot):
    """The delay-Doppler map, with a mark on each path and a line around the guards."""

    def __init__(self, frame: phy.Frame, left_axis: bool) -> None:
        delays, dopplers = pictures.rulers(frame)
        super().__init__(
            "delay (\N{MICRO SIGN}s)",
            "Doppler (kHz)" * left_axis,
            [edge * 1e6 for edge in delays.edges],
            [edge / 1e3 for edge in dopplers.edges],
            pg.colormap.get("viridis"),
        )
        self.setRenderHint(QtGui.QPainter.SmoothPixmapTransform)
        height_khz = frame.guard_doppler * frame.doppler_bin_hz / 1e3
        width_us = frame.guard_delay * frame.delay_bin_s * 1e6
        for side, ruler, unit in (("bottom", delays, 1e-6), ("left", dopplers, 1e3)):
            step = _round_step((ruler.edges[1] - ruler.edges[0]) / unit / 2.5)
            self.plotItem.getAxis(side).setTickSpacing(levels=[(step, 0)])
        guards = self.add(QtWidgets.QGraphicsRectItem(0, -height_khz / 2, width_us, height_khz))
        guards.setPen(pg.mkPen("#ffffff60", style=QtCore.Qt.PenStyle.DashLine))
        self.marks = self.add(pg.ScatterPlotItem(symbol="+", size=9, pen=None, brush="#ff3b30"))

    def show_channel(self, channel: phy.Channel) -> None:
        self.show_shades(pictures.map_shades(channel))
        count = channel.paths if channel.paths <= _MOST_MARKS else 0
        self.marks.setData(x=channel.delay_s[:count] * 1e6, y=channel.doppler_hz[:count] / 1e3)


class AnglePlot(Plot):
    """A stem for each path, at its angle from the array's axis."""

    def __init__(self, colour: str, left_axis: bool) -> None:
        super().__init__("angle (\N{DEGREE SIGN})", "power (dB)" * left_axis)
        self.box.setRange(xRange=(-12, 192), yRange=(-RANGE_DB, 3), padding=0)
        self.plotItem.getAxis("bottom").setTickSpacing(levels=[(90, 0), (30, 0)])
        self.stems = self.add(pg.PlotCurveItem(pen=pg.mkPen(colour, width=2)))

    def show_channel(self, channel: phy.Channel) -> None:
        known = np.flatnonzero(np.isfinite(channel.angle_deg))
        powers = channel.path_powers[known]
        strongest = np.argsort(powers)[-4 * _MOST_MARKS :]
        tops = pictures.below_peak_db(powers[strongest])
        ends = np.column_stack([np.full_like(tops, -RANGE_DB), tops]).ravel()
        self.stems.setData(channel.angle_deg[known[strongest]].repeat(2), ends, connect="pairs")
        unfitted = channel.present and not len(known)
        self.note.setText("No angles: the receiver fits them with Array set to ULA" * unfitted)


class ConstellationPlot(ImagePlot):
    def __init__(self, colour: str) -> None:
        reach = (-SYMBOL_REACH, SYMBOL_REACH)
        colours = pg.ColorMap([0, 0.7, 1], [BACKGROUND, colour, "#ffffff"])
        super().__init__("", "", reach, reach, colours)
        self.box.setAspectLocked()
        for angle in (0, 90):
            self.add(pg.InfiniteLine(0, angle, pen=_LINES))

    def show_symbols(self, symbols: Complexes) -> None:
        # No finer than the screen, which would leave some symbols out.
        side = int(min(self.box.width(), self.box.height()) / 1.5)
        self.show_shades(pictures.symbol_shades(symbols, min(max(side, 48), 256)))


class TrendPlot(Plot):
    """One curve for each user, up to now."""

    def __init__(
        self,
        name: str,
        colours: Sequence[str],
        history_s: float,
        usual: tuple[float, float],
        grain: int = 5,
    ) -> None:
        """`usual` is the range before there are values. Later ones are multiples of `grain`."""
        super().__init__("time (s)", name)
        self.box.setXRange(-history_s, 0, padding=0.03)
        self.curves = [self.add(pg.PlotCurveItem(pen=colour)) for colour in colours]
        self._range, self._grain = (0, 0), grain
        self._cover(*usual)

    def show_curves(self, times_s: Sequence[Reals], values: Sequence[Reals]) -> None:
        for curve, x, y in zip(self.curves, times_s, values, strict=True):
            known = np.isfinite(y)
            if known.any():
                # Each value is a mean since the point before, and so a lone one shows too.
                steps = np.concatenate([[x[0] - 0.2], x]).repeat(2)[1:-1]
                curve.setData(steps, y.repeat(2), connect="finite")
            elif curve.xData is not None and len(curve.xData):
                curve.setData([], [])
        joined = np.concatenate(values)
        if len(finite := joined[np.isfinite(joined)]):
            self._cover(finite.min(), finite.max())

    def _cover(self, least: float, most: float) -> None:
        grain = self._grain
        low = grain * math.floor(least / grain)
        wanted = (low, max(grain * math.ceil(most / grain), low + 2 * grain))
        if wanted != self._range:
            self._range = wanted
            self.box.setYRange(*wanted, padding=0.06)
            step = grain * math.ceil((wanted[1] - low) / grain / 4)
            self.plotItem.getAxis("left").setTickSpacing(levels=[(step, 0)])


class ErrorRatePlot(TrendPlot):
    """Rates in decades. The lowest line is for no errors."""

    _DECADES = 6

    def __init__(self, colours: Sequence[str], history_s: float) -> None:
        super().__init__("BER", colours, history_s, (-self._DECADES, 0))
        self.box.setYRange(-self._DECADES, 0, padding=0.06)
        ticks = [(0, "1"), (-2, "1e-2"), (-4, "1e-4"), (-self._DECADES, "0")]
        self.plotItem.getAxis("left").setTicks([ticks])

    def show_curves(self, times_s: Sequence[Reals], values: Sequence[Reals]) -> None:
        least = 10.0**-self._DECADES
        super().show_curves(times_s, [np.log10(np.maximum(rates, least)) for rates in values])

    def _cover(self, least: float, most: float) -> None:
        """The range is fixed."""


class RatePlot(TrendPlot):
    """Indices into phy.RATES, with a tick where each modulation begins."""

    def __init__(self, colours: Sequence[str], history_s: float) -> None:
        super().__init__("rate", colours, history_s, (0, len(phy.RATES)))
        self.box.setYRange(0, len(phy.RATES) - 1, padding=0.06)
        firsts = {name: rate for rate, (name, _) in reversed(list(enumerate(phy.RATES)))}
        axis = self.plotItem.getAxis("left")
        axis.setTicks([[(rate, name) for name, rate in firsts.items()]])
        axis.setWidth(_AXIS_WIDTH + 30)

    def _cover(self, least: float, most: float) -> None:
        """The range is fixed."""


def _round_step(most: float) -> float:
    """Return the largest of 1, 2, 5, 10, ... or their tenths that is at most `most`."""
    decade = 10.0 ** math.floor(math.log10(most))
    return max((digit * decade for digit in (2, 5) if digit * decade <= most), default=decade)
