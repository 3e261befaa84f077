# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings as other programs and radios make them."""

import json
import struct

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.otfs import phy
from gnuradio.otfs.cli import main
from gnuradio.otfs.phy.math.resampling import Resampler
from gnuradio.otfs.recordings import Recording
from scipy.io import wavfile
from scipy.signal import resample
from support import diffuse
from support.flowgraphs import make_tag

FRAME = phy.Frame.load("testbed", users=1)
RATE, CARRIER = FRAME.sample_rate, FRAME.carrier_frequency
_STREAM, (PAYLOAD,) = diffuse.stream("room", 3, 30, frame=FRAME, antennas=1)
SAMPLES = 0.1 * np.pad(_STREAM[0], (2000, 76800 - 2000 - _STREAM.shape[1]))  # 10 ms
PAIRS = SAMPLES.view(np.float32).reshape(-1, 2)


@pytest.fixture
def decode(tmp_path, capsys):
    """Return the payload, its median EVM, and the warnings."""

    def run(path, *options):
        words = ["decode", path, "--frame", "testbed", "--users", 1, "--out", tmp_path / "out"]
        assert main([str(word) for word in (*words, *options)]) == 0
        lines = (tmp_path / "out/frames.jsonl").read_text().splitlines()
        evm_db = np.median([json.loads(line)["users"][0]["evm_db"] or 0 for line in lines] or 0)
        return (tmp_path / "out/user0.bin").read_bytes(), evm_db, capsys.readouterr().err

    return run


def raw(folder, samples, dtype="c8"):
    samples.astype(dtype).tofile(folder / "r.cfile")
    return folder / "r.cfile"


def pair(folder, samples, fields, captures, encoding="utf-8", data="r.sigmf-data"):
    samples.astype("c8").tofile(folder / data)
    document = {"global": {"core:datatype": "cf32_le", **fields}, "captures": captures}
    (folder / "r.sigmf-meta").write_text(json.dumps(document, ensure_ascii=False), encoding)
    return folder / "r.sigmf-meta"


def recorded_at(rate, above_hz=0.0):
    """By one long transform, which shares nothing with the product's filters."""
    samples = resample(SAMPLES, round(rate / 100))
    return samples * np.exp(-2j * np.pi * above_hz / rate * np.arange(len(samples)))


@pytest.mark.parametrize(
    ("rate", "above_hz"),
    [(6e6, 0), (7.681e6, 0), (7.6923e6, 0), (RATE, 200e3), (10e6, -1e6), (25e6, 8e6), (61.44e6, 0)],
)
def test_other_rates_and_centres_cost_nothing(tmp_path, decode, rate, above_hz):
    _, plain_db, _ = decode(raw(tmp_path, SAMPLES))
    samples, tuned = recorded_at(rate, above_hz), CARRIER + above_hz
    by_metadata = decode(
        pair(tmp_path, samples, {"core:sample_rate": rate}, [{"core:frequency": tuned}])
    )
    by_flags = decode(raw(tmp_path, samples), "--sample-rate", rate, "--centre-frequency", tuned)
    for payload, evm_db, said in (by_metadata, by_flags):
        assert (payload, said) == (PAYLOAD, "") and evm_db < plain_db + 0.2


def test_both_ends_may_be_tuned_away_from_the_carrier(tmp_path, decode):
    assert decode(pair(tmp_path, SAMPLES, {}, [{"core:frequency": CARRIER + 1e6}]))[0] == PAYLOAD


@pytest.mark.parametrize("rate", [6e6, 7.6805e6, 10e6, 200e6 / 26])
def test_a_stream_is_resampled_without_seams(rate):
    def tone(count, at):
        return np.exp(2j * np.pi * 2.8e6 / at * np.arange(count))[None]

    pieces = np.array_split(tone(300_001, rate), 7, axis=1)
    new = np.hstack(list(Resampler(rate, RATE, FRAME.bandwidth).stream(pieces)))
    assert abs(new.shape[1] - 300_001 * RATE / rate) < 1
    assert abs(new - tone(new.shape[1], RATE))[0, 400:-400].max() < 0.01


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_files(tmp_path, decode, dtype):
    full = 1 if dtype[0] == "f" else 2 ** (8 * int(dtype[1]) - 1)
    wavfile.write(
        tmp_path / "r.WAV", int(RATE), (PAIRS * full + 128.5 * (dtype == "u1")).astype(dtype)
    )
    assert decode(tmp_path / "r.WAV")[::2] == (PAYLOAD, "")


def wav(folder, data, bits, channels=2, rf64=False, size=None, more=b""):
    def chunk(name, body):
        return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)

    form = struct.pack("<HHIIHHHHIH14x", 0xFFFE, channels, int(RATE), 0, 0, bits, 22, bits, 0, 1)
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 0, 0)) * rf64
    stated = 0xFFFFFFFF if rf64 else len(data) if size is None else size
    head = (b"RF64" if rf64 else b"RIFF") + bytes(4) + b"WAVE" + sizes + chunk(b"fmt ", form)
    head += chunk(b"auxi", bytes(32) + struct.pack("<I", int(CARRIER)) + b"odd")
    (folder / "r.wav").write_bytes(head + b"data" + struct.pack("<I", stated) + data + more)
    return folder / "r.wav"


def test_wav_files_of_every_build(tmp_path):
    values = np.rint(PAIRS * 2**23).astype("<i4")
    data = values.view("u1").reshape(-1, 4)[:, :3].tobytes()
    for options in ({"rf64": True, "more": b"LIST" + bytes(20)}, {"size": 0}, {}):
        recording = Recording(wav(tmp_path, data, 24, **options))
        assert (recording.centre_frequency, recording.warnings) == (CARRIER, [])
        assert np.allclose(np.hstack(list(recording.chunks()))[0], SAMPLES, atol=1e-7)
    assert Recording(wav(tmp_path, data, 24, channels=4)).antennas == 2
    assert "truncated" in Recording(wav(tmp_path, data[:6000], 24, size=len(data))).warnings[0]
    with pytest.raises(ValueError, match="1 WAV channels: record I and Q"):
        Recording(wav(tmp_path, data, 24, channels=1))
    (tmp_path / "r.wav").write_bytes((tmp_path / "r.wav").read_bytes()[:30])
    with pytest.raises(ValueError, match="WAV header is damaged"):
        Recording(tmp_path / "r.wav")


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink(tmp_path, decode, detached):
    path, graph = tmp_path / "r.dat", gr.top_block()
    sink = blocks.file_meta_sink(
        8, str(path), 10e6, 1, blocks.GR_FILE_FLOAT, True, 30_000, pmt.make_dict(), detached
    )
    samples = recorded_at(10e6, 5e5).astype("c8")
    graph.connect(
        blocks.vector_source_c(samples, tags=[make_tag(0, "rx_freq", CARRIER + 5e5)]), sink
    )
    graph.run()
    sink.close()
    for name in [path, f"{path}.hdr"][: 1 + detached]:
        recording = Recording(name)
        assert np.array_equal(np.hstack(list(recording.chunks()))[0], samples)
        assert len(recording.captures(10e6)) == 1
        assert decode(name)[::2] == (PAYLOAD, "")
    whole = path.read_bytes()
    for size in (100, 160, 240_200, 300_001):
        path.write_bytes(whole[:size])
        try:
            assert Recording(path).samples <= size // 8
        except ValueError as error:
            assert "header is damaged" in str(error)


def test_captures_as_sdrangel_writes_them(tmp_path):
    captures = [
        {"core:length": 500, "core:frequency": 1e9},
        {"core:length": 9, "core:frequency": 2e9},
    ]
    recording = Recording(pair(tmp_path, SAMPLES, {}, captures))
    assert [(c.start, c.frequency_hz) for c in recording.captures(RATE)] == [(0, 1e9), (500, 2e9)]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp932", "測定表"), ("gbk", "测量"), ("big5", "功能"), ("cp1251", "запись")],
)
def test_metadata_in_a_legacy_encoding(tmp_path, encoding, name):
    fields = {"core:description": name, "core:dataset": name + ".bin"}
    assert Recording(pair(tmp_path, SAMPLES, fields, [], encoding, name + ".bin")).samples == 76800


@pytest.mark.parametrize(
    ("samples", "dtype", "words"),
    [
        (SAMPLES.imag + 1j * SAMPLES.real, "c8", "I and Q swapped"),
        (recorded_at(RATE, 400e3), "c8", "400 kHz below its centre"),
        (PAIRS * 32767, "i2", "wrong sample type"),
        (recorded_at(10e6), "c8", "wrong sample rate"),
        (np.repeat(SAMPLES, 4), "c8", "wrong channel count"),
    ],
)
def test_the_flag_that_is_offered_mends_the_recording(tmp_path, decode, samples, dtype, words):
    path = raw(tmp_path, samples, dtype)
    said = next(line for line in decode(path)[2].splitlines() if words in line)
    assert decode(path, *said.partition("give ")[2].split())[0] == PAYLOAD


def test_clipping_is_named_and_noise_gets_no_false_cause(tmp_path, decode):
    assert "is clipped" in decode(raw(tmp_path, np.clip(PAIRS, -0.01, 0.01), "f4"))[2]
    said = decode(raw(tmp_path, np.random.default_rng(0).normal(size=100_000), "f4"))[2]
    assert "no frame was found" in said and "give" not in said
