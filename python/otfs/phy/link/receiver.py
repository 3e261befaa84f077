# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's receiver, on arrays."""

import collections
import functools
import itertools
import math
import queue
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _kernels
from ..channel.paths import Channel, Estimate
from ..coding.packets import RECEIVER_CODES, Packet, packet_of
from ..math import checks
from ..math.arrays import Bits, Complexes, Reals, complex_array
from ..waveform.frame import Frame
from ..waveform.symbols import soft_bits
from .own import fault_of
from .plugins import Choice
from .stages import Recipe


class Interference(NamedTuple):
    """Interferers in one frame."""

    share: float  # of the cells that they disturb
    power_db: float  # their mean over the frame, against the strongest user's


class Pass(NamedTuple):
    """What a receiver chose and found in one pass. The first three have an entry for each user."""

    forms: Sequence[str]  #: of the channels: "paths", "taps", "paths and taps" or "absent"
    variances: Sequence[float]  #: of the detected symbols
    delivered: Sequence[bool]  #: whether the packet has passed its CRC by now
    noise_variance: float  #: as estimated, in one cell at one antenna
    channel_error: float  #: the power that the channels' errors are expected to add to that
    interference_share: float  #: of the cells that interferers disturb


class _Channels:
    """A field that may be given as the kernel's estimate, and is listed when it is first read."""

    def __get__(self, out: Any, owner: Any = None) -> Sequence[Channel]:
        if out is None:
            return cast(Sequence[Channel], self)
        if isinstance(held := vars(out)["channels"], _kernels.UnlistedEstimate):
            held = vars(out)["channels"] = held.listed(out.frame).channels
        return cast(Sequence[Channel], held)

    def __set__(self, out: Any, channels: Sequence[Channel]) -> None:
        vars(out)["channels"] = channels


@dataclass(frozen=True, eq=False)
class Reception:
    """One received frame. An absent user has zeros, an infinite variance and no paths."""

    frame: Frame
    bits: Bits  #: (users, bits_per_user)
    symbols: Complexes  #: (users, data_cells), equalised and unbiased
    noise_variances: Reals  #: (users,), of those symbols
    channels: Sequence[Channel]  #: one for each user
    noise_variance: float  #: as estimated, in one cell at one antenna
    valid: bool  #: False if the frame held only zeros, or NaN or infinity, or has a `fault`
    passes: int = 1  #: how many times the frame was equalised
    packets: Sequence[Packet | None] = ()  #: from a PacketReceiver: each user's, or None if lost
    lost_blocks: Sequence[int] = ()  #: of each of those packets
    estimator_s: float = 0.0  #: the estimator's processor time
    interference: Interference | None = None  #: a PacketReceiver seeks it where a packet fails
    symbol_variances: Reals | None = None  #: (users, data_cells), where they differ, as OFDM's do
    trace: Sequence[Pass] = ()  #: one for each pass
    stop_reason: str = ""  #: why there was no further pass: see docs/receivers.md
    fault: str = ""  #: from `receive_many`: which stage failed on this frame, and how
    rates: Sequence[int | None] = ()  #: with code "auto": each user's, as an index into RATES
    sinrs_db: Sequence[float] = ()  #: of each packet's symbols, in the first pass
    memory: str = "none"  #: with `track`: "used", "fell back", or "none" if it was received alone

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "channels": self.channels}

    @property
    def present(self) -> NDArray[np.bool_]:
        """Whether each user was heard: (users,)."""
        return np.array([channel.present for channel in self.channels])

    @property
    def _variances(self) -> Reals:
        return self.noise_variances if self.symbol_variances is None else self.symbol_variances

    @functools.cached_property
    def soft_bits(self) -> Reals:
        """The ratios log(P(1) / P(0)): (users, bits_per_user)."""
        users = zip(self.symbols, self._variances, strict=True)
        return np.stack([soft_bits(self.frame, *user) for user in users])


Reception.channels = _Channels()  # type: ignore[assignment, misc]


class _Seat(NamedTuple):
    """An idle kernel for one frame, and that frame's turn at the memory if there is one."""

    kernel: Any
    turn: Any = None


class Receiver:
    """Demodulates, estimates, detects and decides, from samples and settings alone.

    estimator, detector: a built-in name, a class, or "file.py:Class". docs/receivers.md says
    which to choose.
    threads: how many frames `receive_many` works on at once.
    passes: each after the first estimates and detects again, with what is believed of the data.
    It is 1 by default, and "auto" goes on for as long as a pass helps.
    options: go to the estimator, such as array="ula" or paths=5.
    """

    code: str | None = None
    sounding = False
    track = False

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        estimator: Choice = "newton",
        detector: Choice = "lmmse",
        *,
        threads: int = 1,
        detector_options: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self.frame = frame
        self.antennas = checks.whole("antennas", antennas)
        self.threads = checks.whole("threads", threads, 1, _kernels.MAX_THREADS)
        _, make_stages = Recipe(
            frame,
            self.antennas,
            estimator,
            detector,
            options,
            detector_options,
            self.code,
            self.sounding,
            self.track,
        ).for_threads()
        self._memory, self._frames = _kernels.Memory(), itertools.count()
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for _ in range(self.threads):
            self._idle.put(_kernels.Receiver(frame, self.antennas, make_stages()))

    def receive(self, received: ArrayLike, weights: Sequence[float] = ()) -> Reception:
        """Receive one frame of samples, (antennas, samples).

        weights: a burst's `front_end.weights`, so that the channels are those of the antennas.

        If a stage fails, its error is raised with its name, and the next frame is unharmed.
        """
        return self._run(self._seat(), received, None, weights)

    def receive_with_true_channel(
        self, received: ArrayLike, channels: Sequence[Channel], noise_variance: float = 0.0
    ) -> Reception:
        """Detect with perfect channel knowledge in place of the estimator's."""
        truth = Estimate(channels, noise_variance)
        return self._run(_Seat(self._idle.get()), received, truth)

    def receive_many(self, frames: Iterable[ArrayLike]) -> Iterator[Reception]:
        """Receive frames on `threads` threads, in order and with the results of `receive`.

        A frame on which a stage fails gives a warning, and a result that has a `fault`.
        """
        pending: collections.deque[Future[Reception]] = collections.deque()
        stored = isinstance(frames, list | tuple | np.ndarray)  # a reader may refill one buffer
        with ThreadPoolExecutor(self.threads) as pool:
            for received in frames:
                kept = received if stored else np.array(received)
                seat = self._seat() if self.track else None  # turns go in the frames' order
                pending.append(pool.submit(self._survive, seat, kept))
                if len(pending) > 2 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def lost_to(self, fault: str) -> Reception:
        """Return the result of a frame on which a stage has failed: every user is absent."""
        silence = np.zeros((self.antennas, self.frame.samples), np.complex64)
        out = self._run(_Seat(self._idle.get()), silence, None)
        return replace(out, fault=fault, stop_reason="fault")

    def _seat(self) -> _Seat:
        # The kernel comes first, or frames that wait for a turn could hold them all.
        kernel = self._idle.get()
        turn = _kernels.Turn(self._memory, next(self._frames)) if self.track else None
        return _Seat(kernel, turn)

    def _survive(self, seat: _Seat | None, received: ArrayLike) -> Reception:
        try:
            return self._run(seat, received, None) if seat else self.receive(received)
        except Exception as error:
            if not (fault := fault_of(error)):
                raise
            warnings.warn(f"a frame is lost to {fault}", stacklevel=1)
            return self.lost_to(fault)

    def _run(
        self,
        seat: _Seat,
        received: ArrayLike,
        truth: Estimate | None,
        weights: Sequence[float] = (),
    ) -> Reception:
        kernel, turn = seat
        try:
            samples = complex_array("received", received, (self.antennas, self.frame.samples))
            factors = [checks.number("weights", weight, 0) for weight in weights]
            return _reception(self.frame, truth, kernel.receive(samples, truth, factors, turn))
        finally:
            if turn is not None:
                turn.end()
            self._idle.put(kernel)


class PacketReceiver(Receiver):
    """A `Receiver` whose results also have `packets`, from frames whose timing is known.

    It makes further passes only while a packet is missing and they help. Each feeds back what the
    decoder has learnt, and cancels the users whose packets have arrived.

    code: the transmitters'. A user who is heard to send with another one causes a warning.
    With "auto" each packet names its own rate, while `bits` keep to the frame's modulation.
    passes: "auto" by default. A number is the most that one frame may take.
    sounding: uses the packets that have arrived as pilots, for a last and better estimate.
    track: says that the frames follow each other, with a fixed origin of delay and Doppler. The
    channels' statistics then carry over, which is faster, and more accurate at high speed.

    The other arguments are those of `Receiver`.
    """

    def __init__(
        self,
        frame: Frame,
        antennas: int,
        code: str = "convolutional",
        estimator: Choice = "newton",
        detector: Choice = "lmmse",
        *,
        sounding: bool = False,
        track: bool = False,
        **settings: Any,
    ) -> None:
        self.code, self.sounding = checks.choice("code", code, RECEIVER_CODES), sounding
        self.track = track
        super().__init__(frame, antennas, estimator, detector, **settings)
        self._finder = _kernels.CodeFinder(frame, self.code)

    def _run(
        self,
        seat: _Seat,
        received: ArrayLike,
        truth: Estimate | None,
        weights: Sequence[float] = (),
    ) -> Reception:
        out = super()._run(seat, received, truth, weights)
        for user, variance in enumerate(out.noise_variances.tolist()):
            delivered = out.packets[user] is not None
            if not (variance < math.inf and self._finder.count(user, delivered)):
                continue
            variances = np.atleast_1d(out._variances[user])
            if heard := self._finder.search(user, out.symbols[user], variances):
                warnings.warn(
                    f"user {user} sends with code {heard}, but this receiver expects {self.code}: "
                    "give both ends the same code",
                    stacklevel=3,
                )
        return out


def _reception(frame: Frame, truth: Estimate | None, fields: tuple[Any, ...]) -> Reception:
    bits, symbols, variances, estimate, noise_variance, valid, packets, lost, *rest = fields
    trace, stop, seconds, share, power, memory = rest
    return Reception(
        frame,
        bits,
        symbols,
        variances.mean(axis=1) if variances.ndim == 2 else variances,
        truth.channels if truth and valid else estimate,
        noise_variance,
        valid,
        len(trace),
        [packet_of(each) for each, _, _ in packets],
        lost.tolist(),
        seconds,
        Interference(share, 10 * math.log10(power)) if share else None,
        variances if variances.ndim == 2 else None,
        [Pass._make([*zip(*users, strict=True), *levels]) for users, *levels in trace],
        stop,
        memory=memory,
        rates=[None if rate < 0 else rate for _, rate, _ in packets],
        sinrs_db=[10 * math.log10(sinr) if sinr > 0 else -math.inf for _, _, sinr in packets],
    )
