# SPDX-License-Identifier: GPL-3.0-or-later
"""One LDPC block. data/ldpc.npz holds words that Sionna 2.2 made."""

from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfs import phy
from hypothesis import given, settings
from hypothesis import strategies as st
from support.uplink import DATA

TABLES = Path(__file__).parents[3] / "lib/phy/coding/ts38212"
LIFTINGS = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384)


def noisy(code, snr_db, count):
    rng, snr = np.random.default_rng(0), 10 ** (snr_db / 10)
    bits = rng.integers(0, 2, (count, code.k))
    signs = 2.0 * code.encode(bits) - 1
    return bits, 2 * snr * (signs + rng.standard_normal(signs.shape) / np.sqrt(snr))


@pytest.mark.parametrize("index", range(6))
def test_words_are_those_of_another_encoder(index, instruction_set):
    with np.load(DATA / "ldpc.npz") as file:
        k, n, bits_per_symbol = file["sizes"][index]
        bits = np.unpackbits(file[f"bits_{index}"], axis=-1, count=k)
        word = np.unpackbits(file[f"word_{index}"], axis=-1, count=n)
    code = phy.LdpcCode(k, n, bits_per_symbol)
    assert np.array_equal(code.encode(bits), word)
    assert np.array_equal(code.decode(8.0 * word - 4), bits)


def sizes_of_every_lifting():
    for lifting in LIFTINGS:
        if 22 * lifting > 292:
            yield 1, lifting, 22 * lifting, 66 * lifting if lifting > 174 else 26 * lifting
        k = next(
            (c * lifting for c, least in [(10, 640), (9, 560), (8, 192)] if c * lifting > least),
            6 * lifting,
        )
        if k <= 640 or k == 10 * lifting:
            yield 2, lifting, k, 40 * lifting + k - 2 * lifting


@pytest.mark.parametrize(("graph", "lifting", "k", "n"), list(sizes_of_every_lifting()))
def test_every_lifting_passes_the_tables_checks(graph, lifting, k, n):
    code = phy.LdpcCode(k, n)
    assert (code.base_graph, code.lifting) == (graph, lifting)
    bits, soft = noisy(code, 12, 1)
    filled = np.pad(bits[0], (0, (22 if graph == 1 else 10) * lifting - k))
    word = np.r_[filled, code.encode(bits[0])[k - 2 * lifting :]].reshape(-1, lifting)
    odd = lifting // (lifting & -lifting)
    table = np.loadtxt(TABLES / f"graph{graph}.csv", int, delimiter=",", skiprows=1)
    checks = np.zeros((len(word) - len(filled) // lifting, lifting), int)
    for row, column, shift in table[table[:, 0] < len(checks)][:, [0, 1, 2 + odd // 2]]:
        checks[row] ^= np.roll(word[column], -shift)
    assert not checks.any()
    assert np.array_equal(code.decode(soft), bits)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(12, 8448), st.floats(0.1, 0.9), st.sampled_from([1, 2, 4, 6, 8]))
def test_any_size_decodes_alike_on_every_instruction_set(k, rate, bits_per_symbol):
    code = phy.LdpcCode(
        k, (int(k / rate) // bits_per_symbol + 4) * bits_per_symbol, bits_per_symbol
    )
    bits, clear = noisy(code, 14, 1)
    assert np.array_equal(code.decode(clear), bits)
    before, results = phy.instruction_set(), []
    for name in phy.instruction_sets():
        phy.use_instruction_set(name)
        results.append(code.decode_soft(noisy(code, 0, 1)[1][0]).extrinsic)
    phy.use_instruction_set(before)
    assert all(np.array_equal(each, results[0]) for each in results)


@pytest.mark.parametrize(
    ("k", "n", "snr_db"),
    [(8448, 16896, 1.3), (8448, 11264, 4.2), (8448, 10138, 5.5), (3000, 9000, -0.9)],
)
def test_thresholds(k, n, snr_db):
    code = phy.LdpcCode(k, n, 2)
    bits, soft = noisy(code, snr_db, 200)
    assert (code.decode(soft) != bits).any(axis=1).sum() <= 2


def test_extrinsic_ratios_are_true_and_leave_out_a_bits_own():
    code = phy.LdpcCode(8448, 16896, 2)
    bits, soft = noisy(code, 0.2, 4)
    results = [code.decode_soft(each) for each in soft]
    assert not any(each.solved for each in results)
    signs = (2.0 * code.encode(bits) - 1).ravel()
    toward = np.ravel([each.extrinsic for each in results]) * signs
    assert toward.mean() > 0.2
    assert abs(np.corrcoef(toward, soft.ravel() * signs)[0, 1]) < 0.03
    assert np.mean(np.tanh(toward / 2) ** 2) / np.mean(np.tanh(toward / 2)) == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.parametrize("scale", [1e-20, 0.1, 30, 1e20])
def test_any_scale_decodes(scale):
    code = phy.LdpcCode(4000, 8000, 4)
    bits, soft = noisy(code, 2.2, 10)
    assert np.array_equal(code.decode(scale * soft), bits)


@pytest.mark.parametrize("value", [0, np.nan, np.inf, -np.inf, 1e300])
def test_bad_ratios_do_no_harm(value, instruction_set):
    code = phy.LdpcCode(500, 1200, 6)
    bits, soft = noisy(code, 6, 1)
    soft[0, ::97] = value
    assert np.array_equal(code.decode(soft), bits)
    assert code.decode_soft(np.full(code.n, value)).solved == (value == -np.inf)  # all zeros


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: phy.LdpcCode(8449, 20000, 2), "k = 8449 .* 8448"),
        (lambda: phy.LdpcCode(100, 100, 2), "n = 100 .*more than k"),
        (lambda: phy.LdpcCode(100, 301, 2), "multiple of 2"),
        (lambda: phy.LdpcCode(100, 300, 0), "bits_per_symbol = 0"),
        (lambda: phy.LdpcCode(100, 300).encode([1, 0]), r"shape \(2,\)"),
        (lambda: phy.LdpcCode(100, 300).encode([2] * 100), "0 or 1"),
        (lambda: phy.LdpcCode(100, 300).decode(np.zeros(300, complex)), "real"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
