# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio, for rehearsing an experiment."""

from typing import Any

from gnuradio import gr

from .. import _blocks, phy
from ..phy.air.radio import RadioSettings, too_wide
from ..phy.math import checks
from .ports import require_frame


class virtual_radio(_blocks.virtual_radio):  # type: ignore[name-defined]
    """The users' radios, moving multipath and the array's radio, without any frame timing.

    One input for each user, of about unit power, and one output for each antenna. Users whose
    input has ended, or has offered nothing between bursts for `idle_s` seconds, are silent. The
    output runs until one frame after the last sample has arrived, and ends once all inputs have.
    Its first sample, and the first after each overflow, has gr-uhd's rx_time, rx_rate and rx_freq.

    snr_db (25): of a user of unit power, in one cell at one antenna.
    seed (0): fixes the paths, the hardware and the noise.
    impairments ("usrp"): "ideal", "usrp" or a phy.Impairments, whose fields are options too.
    arrival_s, frequency_offset_hz, power_db (0): one value, or one for each user.
    swing_db (0), swing_period_s (2): likewise. The power falls and comes back once a period.
    station (none), station_db (10), station_spread_s (0): interferers, as for
    phy.other_station. The first two may be lists.
    channels: a phy.Channel for each user. Without it the paths are drawn once, and the fields of
    phy.Scenario and max_delay_s are options.

    `truth` holds what was drawn: channels, chain_gains and chain_delays_s.
    """

    def __init__(
        self, frame: phy.Frame, antennas: int, *, idle_s: float = 1.0, **options: Any
    ) -> None:
        require_frame(frame)
        truth = RadioSettings(frame, antennas, **options)
        super().__init__(frame, truth, checks.number("idle_s", idle_s))
        self.truth = truth
        if doubt := too_wide(frame):
            gr.logger("virtual_radio").warn(doubt)
