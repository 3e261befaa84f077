# SPDX-License-Identifier: GPL-3.0-or-later
"""One trial: a frame of every user, sent, received and scored. This is what workers run."""

import functools
import math
import threading
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import __version__, phy
from ..phy.link.own import fault_of
from ..phy.link.stages import Recipe
from ..phy.math.arrays import Bits, Complexes
from .point import Point, describe
from .radio import Heard, RadioTrial, uses_radio
from .user_class import explain

_RECEIVERS_KEPT = 16
_EXACT = 1e-7  # without noise, a squared error below this is only rounding
_DECIDED = 0.1  # of the least error that noise leaves in a linear detector's symbols
_thread = threading.local()


class PacketTrial(NamedTuple):
    """The packets of one frame, over all users."""

    sent: int
    lost: int
    blocks: int
    lost_blocks: int
    bit_rate: float  # of one user's payload, if no packet is lost
    passes: int


class Trial(NamedTuple):
    """The scores of one frame. Ratios are linear, and are means over the users unless listed."""

    bits: int
    bit_errors: int
    evm: float  # the symbols' mean squared error
    spectral_efficiency: float  # of one user, in bit/s/Hz. With `evm`, NaN for decided symbols
    nmse: Sequence[float]  # of each user; empty with the true channel, or with the synchroniser
    bound: float | None
    estimator_s: float  # processor time
    receiver_s: float  # from samples to bits, the estimator included
    packets: PacketTrial | None = None  # with a code
    fault: str = ""  # of a stage, which has lost this frame
    missed: bool = False  # by the synchroniser


class Job(NamedTuple):
    """One frame at some points that share a transmission, by their numbers in the study."""

    points: dict[int, Point]
    frame_index: int
    swept: list[str]
    channels: Sequence[phy.Channel] | None = None  # from a file, which workers need not have
    version: str = __version__

    def describe(self, point: Point) -> str:
        where = describe(point.settings, self.swept)
        return f"frame {self.frame_index}" + (f" of {where}" if where else "")


def run_job(job: Job) -> list[Trial]:
    """Return a trial for each point. They depend on nothing but the job."""
    if job.version != __version__:
        raise ValueError(f"a worker has gr-otfs {__version__}: install {job.version} there too")
    point = next(iter(job.points.values()))
    trials = []
    try:
        sent = _Transmission(point, job.frame_index, job.channels)
        for point in job.points.values():
            trials.append(_trial(point, sent))
    except (Exception, SystemExit) as error:  # a user's class may raise anything
        raise ValueError(f"{job.describe(point)} failed: {explain(error)}") from None
    return trials


def rehearse(point: Point) -> None:
    """Raise what a trial would raise for its settings, without running one."""
    if point["channel"] != "true":
        Recipe(point.frame, point["antennas"], point.choice("estimator"), None).require_pilots()
    _receiver(point)
    if "code" in point.settings:
        _bit_rate(point.frame, point["code"])
    channels = point.channels(0)
    _bound(point, channels[:1])
    if uses_radio(point.settings):
        RadioTrial(point.settings, point.frame, channels, 0).synchroniser()


class _Transmission:
    """What the users sent, and what reached the array before the noise."""

    def __init__(
        self, point: Point, frame_index: int, channels: Sequence[phy.Channel] | None
    ) -> None:
        frame, seed = point.frame, point["seed"]
        self.frame_index = frame_index
        # A bit generator's raw stream is the same in every NumPy.
        count = frame.users * frame.bits_per_user
        words = np.random.PCG64([seed, frame_index]).random_raw(count // 64 + 1).astype("<u8")
        self.bits: Bits = np.unpackbits(words.view(np.uint8), count=count).reshape(frame.users, -1)
        self.payloads: list[bytes] = []
        if "code" in point.settings:
            self.format = _packet_format(frame, point["code"])
            size = self.format.payload_bytes
            self.payloads = [np.packbits(bits)[:size].tobytes() for bits in self.bits]
            self.bits = np.stack(
                [self.format.encode(u, frame_index, data) for u, data in enumerate(self.payloads)]
            )
        self.symbols = [phy.map_bits(frame, bits) for bits in self.bits]
        self.channels = channels or point.channels(frame_index)
        transmitter = phy.OfdmTransmitter if point.is_baseline else phy.Transmitter
        self.frame = frame
        self.sent = [transmitter(frame, user).transmit(bits) for user, bits in enumerate(self.bits)]

    @functools.cached_property
    def samples(self) -> Complexes:
        with warnings.catch_warnings(action="ignore"):  # the study has given them once
            return phy.propagate(self.frame, self.sent, self.channels)


@functools.lru_cache(_RECEIVERS_KEPT)
def _packet_format(frame: phy.Frame, code: str) -> phy.PacketFormat:
    return phy.PacketFormat(frame, code)


_bit_rate = functools.lru_cache(_RECEIVERS_KEPT)(phy.packet_bit_rate)


def _make_receiver(point: Point) -> phy.Receiver:
    estimator, detector = point.choice("estimator"), point.choice("detector")
    options, detector_options = point.options("estimator"), point.options("detector")
    if point.is_baseline:
        estimator = phy.OfdmEstimator if estimator == "sbl" else estimator
        if detector in phy.DETECTORS:
            detector, detector_options["criterion"] = phy.OfdmDetector, detector
    code = point.settings.get("code")
    if "estimator_options.passes" not in point.settings:
        options.pop("passes", None)  # it is the receiver's
    if point["channel"] == "true":  # the estimator is never run
        estimator, options = "newton", {"passes": options["passes"]} if "passes" in options else {}
    settings: dict[str, Any] = {
        "estimator": estimator,
        "detector": detector,
        "detector_options": detector_options,
        "passes": point.settings.get("passes"),
        "estimator_options": options,
    }
    if code:
        return phy.PacketReceiver(point.frame, point["antennas"], code, **settings)
    return phy.Receiver(point.frame, point["antennas"], **settings)


def _receiver(point: Point) -> phy.Receiver:
    """Return this thread's receiver for the point, built only if it is not among the latest."""
    kept: dict[str, phy.Receiver] = _thread.__dict__.setdefault("receivers", {})
    key = point.receiver_key
    kept[key] = kept.pop(key) if key in kept else _make_receiver(point)
    if len(kept) > _RECEIVERS_KEPT:
        del kept[next(iter(kept))]
    return kept[key]


def _trial(point: Point, sent: _Transmission) -> Trial:
    with warnings.catch_warnings(action="ignore"):  # the rehearsal has shown them
        receiver = _receiver(point)
    frame, snr_db = receiver.frame, point["snr_db"]
    radio, channels = None, sent.channels
    noise_variances = np.full(point["antennas"], phy.noise_variance_at(snr_db))
    if uses_radio(point.settings):
        radio = RadioTrial(point.settings, frame, channels, sent.frame_index)
        received = radio.exchange(sent.sent)
        channels, noise_variances = radio.channels(), radio.noise_variances()
    else:
        received = phy.add_noise(frame, sent.samples, snr_db, point["seed"], sent.frame_index)
    perfect = point["channel"] == "true"
    start = time.thread_time()
    heard = radio.find(received) if radio else Heard(received)
    try:
        if heard.samples is None:
            out = receiver.lost_to("")
        elif perfect:
            out = receiver.receive_with_true_channel(received, channels, noise_variances.mean())
        else:
            out = receiver.receive(heard.samples, heard.weights)
    except Exception as error:
        if not fault_of(error):
            raise
        out = receiver.lost_to(explain(error))
    receiver_s = time.thread_time() - start

    score = phy.Score()
    score.add_bits(out.bits, sent.bits)
    score.add_symbols(out.symbols, np.array(sent.symbols))
    users = list(zip(out.symbols, sent.symbols, strict=True))
    rate = sum(math.log2(1 + _sinr(*user)) for user in users) / frame.users
    decided = any(
        _decided(*user, true, noise_variances) for user, true in zip(users, channels, strict=True)
    )
    # The synchroniser moves the delays and the phase, so no true channel is left to compare with.
    compared = (
        [] if perfect or point.settings.get("sync") else zip(out.channels, channels, strict=True)
    )
    return Trial(
        score.bits,
        score.bit_errors,
        math.nan if decided else score.symbol_error_energy / score.symbols,
        math.nan if decided else frame.data_cells / frame.cells * rate,
        [phy.nmse(*user) for user in compared],
        _bound(point, radio.truth.channels if radio else channels),
        0.0 if perfect else out.estimator_s,
        receiver_s,
        _packet_trial(out, sent) if sent.payloads else None,
        out.fault,
        heard.samples is None,
    )


def _decided(received: Complexes, sent: Complexes, true: phy.Channel, noise: Any) -> bool:
    """Whether most symbols are nearer the sent ones than noise allows. They then show no SINR."""
    error = float(np.median(abs(received - sent) ** 2))
    if error > _DECIDED:
        return False
    if not noise.all():
        return error < _EXACT
    # This is the matched-filter bound, or above it where the antennas' noise differs.
    snr = true.power * true.antennas / noise.min()
    return bool(error * snr < _DECIDED)


def _packet_trial(out: phy.Reception, sent: _Transmission) -> PacketTrial:
    """A packet that passes its CRC but differs from what was sent counts as lost."""
    users = out.frame.users
    expected = (phy.Packet(sent.frame_index, payload) for payload in sent.payloads)
    lost = sum(packet != true for packet, true in zip(out.packets, expected, strict=True))
    rate = _bit_rate(out.frame, sent.format.code)
    blocks = users * sent.format.blocks
    return PacketTrial(users, lost, blocks, sum(out.lost_blocks), rate, out.passes)


def _sinr(received: Complexes, sent: Complexes) -> float:
    """Return the power along the sent symbols, over that of the rest. Silence gives 0."""
    ours: Any = received.astype(complex)
    along = np.vdot(sent, ours).real / np.sum(np.abs(sent) ** 2, dtype=float)
    if not 0 < along < math.inf:
        return 0.0
    error = ours / along - sent
    return float(1 / max(np.vdot(error, error).real / len(error), 1e-15))


def _bound(point: Point, channels: Sequence[phy.Channel]) -> float | None:
    if point["bound"] == "none":
        return None
    settings = point["snr_db"], point["bound"], point["bound_region"]
    bounds = [phy.cramer_rao_bound(true, *settings, user) for user, true in enumerate(channels)]
    return sum(bounds) / len(bounds)
