# SPDX-License-Identifier: GPL-3.0-or-later
"""From a recording to each user's bytes."""

import collections
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from .. import phy
from ..blocks.packets import packet_receiver, packet_sink
from ..blocks.running import run_watched
from ..channels.sounder import channel_sink
from ..duplex import words
from ..phy.math.arrays import Complexes
from .diagnosis import diagnose
from .recording import Recording
from .source import recording_source

_SYNC_SETTINGS = ("max_offset_ppm", "correct_clock")


class Decoding:
    """The flowgraph from a recording to a folder. `settings` go to the packet receiver."""

    def __init__(
        self,
        recording: Recording,
        frame: phy.Frame,
        directory: str,
        channels: str | None = None,
        **settings: Any,
    ) -> None:
        self.frame = frame
        self._recording = recording
        self._sync_settings = {name: settings[name] for name in _SYNC_SETTINGS if name in settings}
        self._source = _SourceWithTail(recording, frame)
        # What one user sends is heard alike at as many antennas as the receiver needs.
        antennas = (
            frame.users
            if recording.user is not None and recording.antennas == 1
            else recording.antennas
        )
        self._receiver = packet_receiver(frame, antennas, **settings)
        self._sounder = None if channels is None else channel_sink(frame, antennas, channels)
        self._sink = packet_sink(frame, directory)
        self._graph = gr.top_block("decode")
        for port in range(antennas):
            self._graph.connect((self._source, port % recording.antennas), (self._receiver, port))
        for name in [*(f"pdus{user}" for user in range(frame.users)), "frames"]:
            self._graph.msg_connect(self._receiver, name, self._sink, name)
        for name in ("frames", "channels") if self._sounder is not None else ():
            self._graph.msg_connect(self._receiver, name, self._sounder, name)

    def run(self, progress: Callable[[int, int], None]) -> None:
        """Decode to the end. After Ctrl-C the folder holds the packets so far."""
        run_watched(self._graph, lambda: progress(self._source.position, self._source.samples))
        if error := self._sink.error() or (self._sounder is not None and self._sounder.error):
            raise ValueError(error)

    def statistics(self) -> dict[str, Any]:
        """Return the packet receiver's, with each user's `bytes`."""
        statistics = self._receiver.statistics()
        users = zip(statistics["users"], self._sink.bytes(), strict=True)
        return {**statistics, "users": [{**user, "bytes": size} for user, size in users]}

    def warnings(self) -> Iterator[str]:
        """Yield what a finished run found amiss, beside the recording's own warnings."""
        statistics, name = self.statistics(), self._recording.name
        causes = []
        if not any(user["packets"] or "heard_code" in user for user in statistics["users"]):
            causes = list(diagnose(self._recording, self.frame, bool(statistics["frames"])))
        yield from causes
        if self._ends_within_a_burst():
            yield f"{name} ends within a frame, so may be truncated: that frame is left out"
        elif not statistics["frames"] and not causes:
            yield f"no frame was found in {name}: check the frame, and a raw file's datatype"
        if statistics["bad_samples"]:
            yield f"{statistics['bad_samples']} samples were NaN, infinite or huge, and count as 0"
        if fault := self._receiver.last_fault():
            yield f"the receiver failed on a frame: {fault.splitlines()[0]}"
        for user, counts in enumerate(statistics["users"]):
            if heard := counts.get("heard_code"):
                yield f"user {user} sends with another code: give --code {heard}"
            elif counts["damaged"] and not counts["packets"]:
                yield f"every packet of user {user} is damaged: check the frame, code and SNR"
            elif (stream := statistics["streams"][user])["segments"]:
                yield from words.stream_faults(f"user{user}.bin", stream)
                if stream["held_bytes"]:
                    yield f"user{user}.bin ends at a lost packet, which {name} does not repeat"
            elif counts["damaged"] or counts["lost"]:
                yield f"user{user}.bin lacks packets: frames.jsonl shows where"

    def _ends_within_a_burst(self) -> bool:
        """Look in the tail for a burst that only more samples would complete."""
        frame, antennas = self.frame, self._recording.antennas
        burst = phy.burst_samples(frame)
        silence = np.zeros((antennas, burst), np.complex64)
        tail = np.hstack([silence[:, :0], *self._source.tail])
        synchroniser = phy.Synchroniser(frame, antennas, **self._sync_settings)
        found = [*synchroniser.push(tail), *synchroniser.push(silence), *synchroniser.finish()]
        if not found:
            return False
        # The receiver forgives an end that a channel's delay has pushed out of the recording.
        slack = (frame.fft_length + frame.prefix_samples) // 4
        end = found[-1].sample_index + burst
        if end > tail.shape[1] + slack:
            return True
        # Part of a preamble is not found, but it is as strong as the burst before it.
        rest = tail[:, end + slack :]
        if not 1 < rest.shape[1] < burst - frame.samples:
            return False
        with np.errstate(all="ignore"):
            last_frame = tail[:, max(end - frame.samples, 0) : end]
            return bool(rest.var(axis=1).sum() > 0.5 * last_frame.var(axis=1).sum())


class _SourceWithTail(recording_source):
    """Keeps the chunks that hold the last two bursts' length of samples."""

    def __init__(self, recording: Recording, frame: phy.Frame) -> None:
        super().__init__(recording, frame=frame)
        self.tail: collections.deque[Complexes] = collections.deque()
        self._chunks = self._keeping(self._chunks, 2 * phy.burst_samples(frame))

    def _keeping(self, chunks: Iterator[Complexes], samples: int) -> Iterator[Complexes]:
        for chunk in chunks:
            self.tail.append(chunk)
            while sum(kept.shape[1] for kept in self.tail) - self.tail[0].shape[1] >= samples:
                self.tail.popleft()
            yield chunk
