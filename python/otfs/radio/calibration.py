# SPDX-License-Identifier: GPL-3.0-or-later
"""The calibration file, and the block that applies it."""

import dataclasses
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .. import phy
from ..blocks.ports import require_frame, signature
from ..files import replacing
from ..phy.air.impairments import listed
from ..phy.air.radio import delay_filters
from ..phy.math import checks
from ..phy.math.arrays import Complexes
from ..phy.sync.chains import Chains
from ..toml_file import read_toml

FILE_VERSION = 1
_CARRIER_TOLERANCE = 1e-4
_LEAST_DELAY = 0.01  # samples: less is not worth a filter
_MOST_DELAY = 128
_LISTS = {"gain_db": 100, "phase_deg": 360, "delay_s": 1}


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What each receive chain does to a signal. The lists have one value an antenna."""

    carrier_frequency: float  #: Hz
    gain_db: Sequence[float]
    phase_deg: Sequence[float]
    delay_s: Sequence[float] = ()  #: none means zeros
    receive_gain: float | None = None  #: the device's setting in dB, if known
    receive_frequency: float | None = None  #: likewise, what it was tuned to, in Hz

    def __post_init__(self) -> None:
        values = self.__dict__
        values["carrier_frequency"] = checks.number(
            "carrier_frequency", self.carrier_frequency, 1, 1e12
        )
        if self.receive_gain is not None:
            values["receive_gain"] = checks.number("receive_gain", self.receive_gain, -200, 200)
        if (tuned := self.receive_frequency) is not None:
            values["receive_frequency"] = checks.number("receive_frequency", tuned, 1, 1e12)
        values["delay_s"] = listed(self.delay_s) or [0.0] * len(listed(self.gain_db))
        for name, most in _LISTS.items():
            values[name] = tuple(checks.number(name, v, -most, most) for v in listed(values[name]))
            if len(values[name]) != self.antennas or not self.antennas:
                raise ValueError(
                    f"{name} has {len(values[name])} values: give one for each antenna, in "
                    f"{', '.join(_LISTS)} alike"
                )

    @property
    def antennas(self) -> int:
        """The number of receive chains."""
        return len(self.gain_db)

    @property
    def gains(self) -> Complexes:
        """The chains' complex gains: (antennas,)."""
        amplitudes = 10 ** (np.array(self.gain_db) / 20)
        return np.asarray(amplitudes * np.exp(1j * np.radians(self.phase_deg)))

    @classmethod
    def from_chains(
        cls,
        frame: phy.Frame,
        chains: Chains,
        receive_gain: float | None = None,
        receive_frequency: float | None = None,
    ) -> "Calibration":
        """Return the calibration of what `phy.chains.measure_chains` has measured."""
        return cls(
            carrier_frequency=frame.carrier_frequency,
            gain_db=_rounded(20 * np.log10(abs(chains.gains)), 3),
            phase_deg=_rounded(np.angle(chains.gains, deg=True), 3),
            delay_s=_rounded(chains.delays_s, 12),
            receive_gain=receive_gain,
            receive_frequency=receive_frequency,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        """Read a calibration file. Every fault raises ValueError."""
        table = read_toml(path)
        try:
            if checks.whole("version", table.pop("version", FILE_VERSION), 1) > FILE_VERSION:
                raise ValueError(f"it is newer than format version {FILE_VERSION}: upgrade gr-otfs")
            checks.known_names(
                "calibration field", table, [f.name for f in dataclasses.fields(cls)]
            )
            for name in ("carrier_frequency", "gain_db", "phase_deg"):
                if name not in table:
                    raise ValueError(f"it has no {name}: make it again with gr_otfs calibrate")
            return cls(**table)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a calibration file, whole or not at all."""
        table = {"version": FILE_VERSION, **dataclasses.asdict(self)}
        lines = [
            f"{key} = {json.dumps(value)}\n" for key, value in table.items() if value is not None
        ]
        with replacing(path) as partial:
            partial.write_text("".join(lines), encoding="utf-8")

    def check(self, frame: phy.Frame, antennas: int, frequency: float | None = None) -> None:
        """Refuse a calibration of another array, carrier or tuned frequency."""
        again = "run gr_otfs calibrate again with these settings"
        if antennas != self.antennas:
            raise ValueError(
                f"the calibration is of {self.antennas} antennas, not {antennas}: {again}"
            )
        if abs(self.carrier_frequency / frame.carrier_frequency - 1) > _CARRIER_TOLERANCE:
            raise ValueError(
                f"the calibration was made at {self.carrier_frequency:.10g} Hz, but the frame's "
                f"carrier is {frame.carrier_frequency:.10g}: {again}"
            )
        made_at = self.receive_frequency or self.carrier_frequency
        if frequency is not None and abs(made_at / frequency - 1) > _CARRIER_TOLERANCE:
            raise ValueError(
                f"the calibration was made at --frequency {made_at:.10g}, not {frequency:.10g}: "
                f"{again}"
            )
        for delay_s in self.delay_s:
            most_s = _MOST_DELAY / frame.sample_rate
            checks.number("the calibration's delay_s", delay_s, -most_s, most_s)


class apply_calibration(gr.hier_block2):
    """Undoes each receive chain's gain, phase and delay: one input and one output an antenna.

    Angles need this; decoding does not. Chains whose delays differ pass through filters, which
    hold all streams and their tags back by 13 samples or more.

    calibration: a file from `gr_otfs calibrate`, or a radio.Calibration. "" changes nothing.
    """

    def __init__(
        self, frame: phy.Frame, antennas: int, calibration: str | os.PathLike[str] | Calibration
    ) -> None:
        require_frame(frame)
        antennas = checks.whole("antennas", antennas, 1, 64)
        if isinstance(calibration, Calibration):
            chosen = calibration
        elif calibration:
            chosen = Calibration.load(calibration)
        else:
            zeros = [0.0] * antennas
            carrier = frame.carrier_frequency
            chosen = Calibration(carrier_frequency=carrier, gain_db=zeros, phase_deg=zeros)
        chosen.check(frame, antennas)
        ports = signature([gr.sizeof_gr_complex] * antennas)
        super().__init__("otfs_apply_calibration", ports, ports)
        delays = np.array(chosen.delay_s) * frame.sample_rate
        filters = delay_filters(-delays * (abs(delays).max() > _LEAST_DELAY))
        for antenna, taps in enumerate(filters / chosen.gains[:, None]):
            self.connect((self, antenna), _filter(taps), (self, antenna))


def _rounded(values: Any, digits: int) -> list[float]:
    return [round(float(value), digits) + 0.0 for value in values]  # adding zero mends -0.0


def _filter(taps: Complexes) -> Any:
    if len(taps) == 1:
        return blocks.multiply_const_cc(complex(taps[0]))
    from gnuradio.filter import fir_filter_ccc  # slow to import, and seldom needed

    block = fir_filter_ccc(1, taps.tolist())
    block.declare_sample_delay(len(taps) // 2)
    return block
