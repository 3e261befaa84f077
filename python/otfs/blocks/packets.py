# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link: from PDUs to bursts, and from an array's streams to PDUs."""

import os
from collections.abc import Mapping
from typing import Any

from gnuradio import gr

from .. import _blocks, _kernels, phy
from ..duplex.reassembly import UplinkJoiner
from ..phy.coding.packets import CODES, RECEIVER_CODES
from ..phy.link.plugins import Choice
from ..phy.link.stages import Recipe
from ..phy.math import checks
from ..phy.sync.bursts import DEFAULT_OFFSET_PPM, sync_arguments
from . import reception
from .ports import connect_own_port, connect_ports, signature
from .ready_made import transmitter
from .shedding import load_shedder

_MOST_WAIT_S = 0.5  # of a live frame, for the decoder


class packet_source(_blocks.packet_source):
    """Publishes a file's bytes on message port "pdus", a full packet at a time, and then ends.

    It reads only as fast as its consumers take. The file may be a pipe.

    code: the transmitter's, which sets the size of a packet.
    repeat: starts again at the file's end, for ever.
    """

    def __init__(
        self,
        frame: phy.Frame,
        path: str | os.PathLike[str],
        code: str = "convolutional",
        repeat: bool = False,
    ) -> None:
        code = checks.choice("code", code, CODES)
        super().__init__(frame, os.fsencode(path), code, checks.flag("repeat", repeat))


class packet_transmitter(gr.hier_block2):
    """One user's PDUs, on message port "pdus", to a stream of bursts of about unit power.

    Each PDU gives one burst, with the length tag "packet_len", and nothing lies between them.
    A PDU that is malformed, or longer than phy.PacketFormat's payload_bytes, is only counted.

    code: one of phy.CODES, such as "ldpc-1/2". The receiver needs the same.
    bundle: small PDUs that wait share a burst, and those of up to 1 MiB are split over several.
    The receiver notices that by itself. One that knows only version 1 of the packet drops them.
    """

    def __init__(
        self, frame: phy.Frame, user: int = 0, code: str = "convolutional", bundle: bool = False
    ) -> None:
        user = checks.whole("user", user)
        encoder = _blocks.packet_encoder(
            frame, user, checks.choice("code", code, CODES), checks.flag("bundle", bundle)
        )
        super().__init__(
            "otfs_packet_transmitter",
            signature([]),
            signature([gr.sizeof_gr_complex]),
        )
        self._encoder = encoder
        self.message_port_register_hier_in("pdus")
        connect_own_port(self, encoder, "pdus")
        self.connect(
            encoder, transmitter(frame, user), _blocks.preamble_inserter(frame, user), self
        )

    def packets(self) -> int:
        """Return how many bursts have been made."""
        return int(self._encoder.packets())

    def refused(self) -> int:
        """Return how many messages were left out."""
        return int(self._encoder.refused())


class synchroniser(_blocks.synchroniser):
    """Finds bursts, one input an antenna, and gives their cells as the demodulator would.

    Each frame has the tag "otfs_burst". The settings are those of phy.Synchroniser.
    """

    def __init__(
        self,
        frame: phy.Frame,
        antennas: int,
        max_offset_ppm: float = DEFAULT_OFFSET_PPM,
        correct_clock: bool = True,
        track: bool = False,
    ) -> None:
        super().__init__(frame, *sync_arguments(antennas, max_offset_ppm, correct_clock, track))


class packet_receiver(gr.hier_block2):
    """Samples, one input an antenna, to each user's PDUs, from any sample and at any level.

    Message ports: "pdus0", "pdus1", ... for intact packets, "frames" for a record of each frame
    found, "channels" for its estimate, and "bursts" for what the synchroniser has measured,
    before any decoding. docs/link.md describes them.

    code: the transmitters'. With "auto", each packet names its own modulation and code.
    estimator, detector, threads, detector_options, options: as for `receiver`.
    passes: "auto" here, which stops once every packet has passed its CRC. A number bounds the
    effort that one frame may take.
    symbols: adds an output for each user, of its equalised symbols.
    sounding: uses the packets that have arrived as pilots, for a better estimate on "channels".
    track: carries the channels' statistics from each burst to the next. A frame that loses a packet
    is also tried alone, so turn it off only to compare with a receiver that has no memory.
    live: for a radio, which cannot wait. Frames that the decoder is too slow for are dropped.
    max_offset_ppm, correct_clock: as for phy.Synchroniser.
    """

    def __init__(
        self,
        frame: phy.Frame,
        antennas: int,
        code: str = "convolutional",
        estimator: Choice = "newton",
        detector: Choice = "lmmse",
        *,
        threads: int = 1,
        symbols: bool = False,
        sounding: bool = False,
        track: bool = True,
        live: bool = False,
        max_offset_ppm: float = DEFAULT_OFFSET_PPM,
        correct_clock: bool = True,
        detector_options: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        code = checks.choice("code", code, RECEIVER_CODES)
        decoder = _blocks.packet_decoder(frame, code)
        antennas = checks.whole("antennas", antennas)
        _kernels.check_array(frame, antennas)
        finder = synchroniser(frame, antennas, max_offset_ppm, correct_clock, track)
        outputs = frame.users * checks.flag("symbols", symbols)
        super().__init__(
            "otfs_packet_receiver",
            signature([gr.sizeof_gr_complex] * antennas),
            signature([gr.sizeof_gr_complex] * outputs),
        )
        self._synchroniser, self._decoder = finder, decoder
        self._joiner = UplinkJoiner(frame.users)
        decoder.set_joiner(self._joiner)

        connect_ports(self, self, finder, antennas)
        recipe = Recipe(
            frame,
            antennas,
            estimator,
            detector,
            options,
            detector_options,
            code,
            sounding,
            track,
        )
        self._loop = reception.receiver_loop(recipe, threads)
        if not outputs:
            self._loop.list_channels_only_for(decoder.to_basic_block())
        self._shedder = None
        if checks.flag("live", live):
            burst_s = phy.burst_samples(frame) / frame.sample_rate
            batch = 2 * int(threads) if int(threads) > 1 else 1  # as frame_block takes them
            self._shedder = load_shedder(antennas, frame.cells, burst_s, _MOST_WAIT_S, batch)
            connect_ports(self, finder, self._shedder, antennas)
        connect_ports(self, self._shedder or finder, self._loop, antennas)
        self.message_port_register_hier_out("bursts")
        connect_own_port(self, finder, "bursts")
        connect_ports(self, self._loop, decoder, frame.users)
        connect_ports(self, self._loop, self, outputs)
        for port in [*(f"pdus{user}" for user in range(frame.users)), "frames", "channels"]:
            self.message_port_register_hier_out(port)
            connect_own_port(self, decoder, port)

    def statistics(self) -> dict[str, Any]:
        """Return the counts so far. `users` has each user's `packets`, `damaged` and `lost`.

        A user who is sending with another code also has `heard_code`. `missed` has, for each user,
        those of its lost packets that are not among the damaged ones. `goodput_bytes` has
        the bytes of its PDUs, and `streams` its `resent`, `missing_bytes` and `restarts` on a
        two-way link.
        """
        return {
            "samples": self._synchroniser.samples(),
            "bad_samples": self._synchroniser.bad_samples(),
            "overflows": self._synchroniser.overflows(),
            "frames": self._decoder.frames(),
            "dropped_frames": self._shedder.dropped() if self._shedder else 0,
            "users": self._decoder.counts(),
            "missed": self._decoder.missed(),
            "goodput_bytes": self._decoder.goodput_bytes(),
            "streams": self._joiner.counts(),
        }

    def last_fault(self) -> str:
        """Return what was wrong with the latest bad frame. Empty if there was none."""
        return str(self._loop.last_fault())


class packet_sink(_blocks.packet_sink):
    """Writes message ports "pdus0", ... to user0.bin, ..., and "frames" to frames.jsonl.

    The directory is created if need be. The files grow under names that end in ".partial". When
    the flowgraph stops they take the place of an earlier run's, unless `error()` says otherwise.
    """

    def __init__(self, frame: phy.Frame, directory: str | os.PathLike[str]) -> None:
        super().__init__(frame, os.fsencode(directory))
