# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame and the signal processing: arrays in, arrays out. docs/python.md is the guide."""

from .._kernels import (
    Modem,
    instruction_set,
    instruction_sets,
    noise_variance_at,
    use_instruction_set,
)
from .air.impairments import Impairments
from .air.interferers import STATIONS, other_station
from .air.propagation import add_noise, propagate
from .air.scenario import PROFILES, Scenario
from .air.scoring import Score, decibels, nmse
from .channel.linear_map import channel_matrix, channel_operator
from .channel.paths import Channel, Estimate, steering
from .coding.bundles import Bundler, Unbundler
from .coding.ldpc import LdpcCode
from .coding.packets import CODES, RATES, Bundle, MarkedFormat, Packet, PacketFormat, Segment
from .estimation.bound import cramer_rao_bound
from .interfaces import Detection, Detector, Estimator, Prior
from .link.planning import FrameFigures, frame_figures, packet_bit_rate, propose_frame
from .link.plugins import DETECTORS, ESTIMATORS, make_detector, make_estimator
from .link.receiver import PacketReceiver, Pass, Receiver, Reception
from .link.transmitter import Transmitter
from .sync.bursts import Arrival, Burst, Synchroniser, burst, burst_samples
from .sync.front_end import FrontEnd
from .waveform.frame import Frame
from .waveform.ofdm import OfdmDetector, OfdmEstimator, OfdmTransmitter
from .waveform.symbols import extract_data, hard_bits, insert_pilot, map_bits, pilot_grid, soft_bits

__all__ = [
    "CODES",
    "DETECTORS",
    "ESTIMATORS",
    "PROFILES",
    "RATES",
    "STATIONS",
    "Arrival",
    "Bundle",
    "Bundler",
    "Burst",
    "Channel",
    "Detection",
    "Detector",
    "Estimate",
    "Estimator",
    "Frame",
    "FrameFigures",
    "FrontEnd",
    "Impairments",
    "LdpcCode",
    "MarkedFormat",
    "Modem",
    "OfdmDetector",
    "OfdmEstimator",
    "OfdmTransmitter",
    "Packet",
    "PacketFormat",
    "PacketReceiver",
    "Pass",
    "Prior",
    "Receiver",
    "Reception",
    "Scenario",
    "Score",
    "Segment",
    "Synchroniser",
    "Transmitter",
    "Unbundler",
    "add_noise",
    "burst",
    "burst_samples",
    "channel_matrix",
    "channel_operator",
    "cramer_rao_bound",
    "decibels",
    "extract_data",
    "frame_figures",
    "hard_bits",
    "insert_pilot",
    "instruction_set",
    "instruction_sets",
    "make_detector",
    "make_estimator",
    "map_bits",
    "nmse",
    "noise_variance_at",
    "other_station",
    "packet_bit_rate",
    "pilot_grid",
    "propagate",
    "propose_frame",
    "soft_bits",
    "steering",
    "use_instruction_set",
]
