import math

import phe
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from securepf import RunError
from securepf.crypto import keys
from securepf.crypto.vectors import Encrypted

PAIR = keys.keygen(512)
PUBLIC, PRIVATE = keys.public_key(PAIR.public), keys.PrivateKey(PAIR.private)
P, Q = int.from_bytes(PAIR.private[1:33]), int.from_bytes(PAIR.private[33:])
PHE = phe.PaillierPrivateKey(phe.PaillierPublicKey(P * Q), P, Q)
reals = st.floats(-1e6, 1e6)


def test_the_primes_are_those_that_the_fast_randomiser_assumes():
    assert (P % 4, Q % 4, math.gcd(P - 1, Q - 1), (P * Q).bit_length()) == (3, 3, 2, 512)


@given(st.integers(-(2**509), 2**509), st.booleans())
def test_both_ways_agree_with_phe(plaintext, textbook):
    key = keys.public_key(PAIR.public, textbook)
    (ours,) = key.from_bytes(key.to_bytes([key.encode(plaintext)]))
    assert PHE.raw_decrypt(ours) == plaintext % key.n
    assert PRIVATE.decrypt(PHE.public_key.raw_encrypt(plaintext % key.n)) == plaintext


@given(st.lists(st.tuples(reals, reals), max_size=20))
def test_packed_vectors_add(pairs):
    one, other = (Encrypted.of(PUBLIC, [pair[k] for pair in pairs], 48, headroom=1) for k in (0, 1))
    total = Encrypted.received(PUBLIC, (one + other).sent())
    assert total.decrypt(PRIVATE) == pytest.approx([a + b for a, b in pairs], abs=1e-9)
    assert len(total.numbers) == math.ceil(len(pairs) / 6)


@given(
    st.lists(
        st.lists(st.integers(-(2**50), 2**50), min_size=3, max_size=3), min_size=1, max_size=7
    ),
    st.tuples(*[st.integers(-999, 999)] * 3),
)
def test_a_matrix_times_ciphertexts_is_exact(matrix, x):
    vector = Encrypted.joined([Encrypted.of(PUBLIC, [value], 1, None) for value in x])
    product = vector.times([dict(enumerate(row)) for row in matrix], 1, 100)
    expected = [2 * sum(a * b for a, b in zip(row, x, strict=True)) for row in matrix]
    assert product.whole(PRIVATE) == expected
    assert PHE.raw_decrypt(product.numbers[0]) % 2**100 in {
        expected[0] % 2**100,
        (expected[0] + PUBLIC.n) % 2**100,
    }


@given(reals, reals, st.floats(-1e3, 1e3))
def test_factors_multiply_and_leave_no_trace_in_the_layout(x, y, factor):
    vector = Encrypted.of(PUBLIC, [x, y], 48, None)
    product = vector * [factor, 2]
    assert product.decrypt(PRIVATE) == pytest.approx([x * factor, 2 * y], abs=1e-6)
    layouts = {structs.replace(one.sent(), data=b"") for one in (product, vector * 1e-9)}
    assert len(layouts) == 1


def test_a_stated_gain_hides_the_matrixs_own():
    def bound_bits(entry, **gain):
        return (
            Encrypted.of(PUBLIC, [1], 8, None).times([{0: entry}], 8, 99, **gain).sent().bound_bits
        )

    assert bound_bits(1) < bound_bits(256)
    assert bound_bits(1, gain=1) == bound_bits(256, gain=1) == bound_bits(256)


@pytest.mark.parametrize(
    ("multiply", "words"),
    [
        (lambda x: x.times([{0: 257}], 8, 99, gain=1), "at least the matrix's, which is 1.0039"),
        (lambda x: x.times([[0.5, 1]], 8, 99), "in_fixed_point"),
        (lambda x: x.times([{2: 1}], 8, 99), "beyond the vector's 2 values"),
        (lambda x: x.times([{0: 1}, {1: 1}], 8, 99) * 2, "headroom=None"),
        (lambda x: x * [1, 2, 3], "one factor or one each, not 3"),
        (lambda x: x * x, "two encrypted vectors"),
    ],
)
def test_a_wrong_product_is_refused(multiply, words):
    with pytest.raises(RunError, match=words):
        multiply(Encrypted.of(PUBLIC, [1, 2], 8, None))


def test_the_budget_raises_before_any_overflow_whatever_the_values():
    zero = Encrypted.of(PUBLIC, [0.0], 48, headroom=1)
    with pytest.raises(RunError, match="could overflow"):
        zero + zero + zero
    with pytest.raises(RunError, match="could overflow"):
        Encrypted.of(PUBLIC, [0.0], 48, None).times([{0: 2**30}], 1, 100)


def test_what_is_sent_is_rerandomised():
    """Without this, dividing a sum by one of its terms would show the other."""
    term = Encrypted.received(PUBLIC, Encrypted.of(PUBLIC, [1.0], 8, 4).sent())
    (total,) = PUBLIC.from_bytes((term + Encrypted.of(PUBLIC, [5.0], 8, 4)).sent().data)
    assert total * pow(term.numbers[0], -1, PUBLIC.n**2) % PUBLIC.n != 1


@pytest.mark.parametrize(
    "change",
    [{"data": bytes(128)}, {"data": b""}, {"key": b"other"}, {"slot_bits": 0}, {"bound_bits": 3}],
)
def test_what_is_received_is_checked(change):
    sent = structs.replace(Encrypted.of(PUBLIC, [9.0], 8).sent(), **change)
    with pytest.raises(RunError):
        Encrypted.received(PUBLIC, sent).decrypt(PRIVATE)


def test_tables_are_bounded_and_keys_without_one_still_work(monkeypatch):
    monkeypatch.setattr(keys, "MOST_TABLES", len(keys._with_tables) + 2)
    pairs = [keys.keygen(256) for _ in range(5)]
    held = [keys.public_key(pair.public) for pair in pairs]
    for key, pair in zip(held, pairs, strict=True):
        sent = key.from_bytes(key.to_bytes([key.encode(7)] * 8))
        assert {keys.PrivateKey(pair.private).decrypt(c) for c in sent} == {7}
        assert len(set(sent)) == 8
    assert 2 <= sum(key in keys._with_tables for key in held) < 5
