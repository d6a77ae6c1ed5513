"""The building blocks of secret shares, against Python's whole numbers and numpy's floats."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse, stats

import securepf.plugin as pf
from securepf.parties import codec
from securepf.parties.randomness import Random
from securepf.transports.simulator import Simulator

SHARING = pf.Sharing()
reals = st.floats(-100, 100)
vectors = st.lists(reals, min_size=3, max_size=3).map(np.array)
numbers = vectors | st.builds(lambda re, im: re + 1j * im, vectors, vectors)


def computed(formula, *inputs, products=(), sharing=SHARING, heard=None):
    """What a client gets back when the servers apply `formula` to its inputs. With None for the
    `products`, the dealer applies it too."""

    async def client(link):
        for values in inputs:
            sharing.send(link, values)
        return await sharing.receive(link)

    async def server(link):
        here = (
            pf.Dealer(sharing, link, inputs[0])
            if link.name == "dealer"
            else pf.Server(sharing, link)
        )
        result = formula(here, *[await here.collect(["client"]) for _ in inputs])
        await here.hand_out(result if isinstance(result, pf.Shared) else await result, ["client"])

    def post(envelope, reliable):
        if heard is not None:
            heard.append((envelope.receiver, *codec.read(envelope.frame)))
        return simulator.post(envelope)

    programs = {"client": client, sharing.dealer: lambda link: sharing.deal(link, products)}
    programs |= dict.fromkeys(sharing.servers, server)
    if products is None:
        programs[sharing.dealer] = server
    simulator = Simulator()
    links = {name: pf.Link(name, [*programs], post) for name in programs}
    for k, link in enumerate(links.values()):
        link.random = Random(bytes([k]) * 32)
    return simulator.run({name: programs[name](links[name]) for name in links}, links)["client"]


@given(
    bits=st.integers(1, 260),
    fraction_bits=st.integers(0, 70),
    shape=st.tuples(st.integers(0, 4), st.sampled_from([0, 1, 3, 63, 64, 300])),
    kind=st.sampled_from([np.array, sparse.csr_array]),
    is_complex=st.booleans(),
    seed=st.integers(0, 99),
)
def test_a_public_matrix_multiplies_exactly(bits, fraction_bits, shape, kind, is_complex, seed):
    random = np.random.default_rng(seed)
    real, imag = random.normal(size=(2, *shape)) * 10.0 ** random.integers(-9, 9, (2, *shape))
    matrix = pf.PublicMatrix(kind(real + 1j * imag if is_complex else real), fraction_bits)
    rows = [
        [round(Fraction(entry) * 2**fraction_bits) for entry in row]
        for row in [*real, *(imag if is_complex else [])]
    ]
    x = Random(bytes(32)).residues(shape[1], bits)
    exact = [sum(a * b for a, b in zip(row, x.integers(), strict=True)) for row in rows]
    assert (matrix @ x).integers() == [value % 2**bits for value in exact]
    assert matrix.rows() == [{j: a for j, a in enumerate(row) if a} for row in rows]


@pytest.mark.parametrize("columns", [63, 16383])  # the most before the limbs get narrower
def test_the_largest_sums_of_a_public_matrix_lose_no_bit(columns):
    for entry in (2**31 - 1, 2**39 - 1, -(2**47) + 1, 2**53 - 1):
        matrix = pf.PublicMatrix(np.full((1, columns), float(entry)), 0)
        found = matrix @ pf.Residues([-1] * columns, 192)
        assert found.integers() == [-entry * columns % 2**192]


def test_public_matrices_are_equal_if_their_entries_are():
    one = pf.PublicMatrix(np.eye(3))
    assert one == pf.PublicMatrix(sparse.eye_array(3)) != pf.PublicMatrix(2 * np.eye(3))
    assert one.entries == 3


@given(numbers, numbers, numbers)
def test_sums_and_public_factors_are_numpys(x, y, public):
    def formula(x, y):
        return (1 - x.conj() * public + 3 * y.real - x.imag / 7 - (-y + public))[[2, 0]] + x.sum()

    found = computed(lambda here, x, y: formula(x, y), x, y)
    assert found == pytest.approx(formula(x, y), abs=1e-10)


@given(numbers, numbers)
def test_a_product_and_a_matrix_are_numpys(x, y):
    matrix = np.outer(y, [1, -2, 0.3])

    async def formula(here, x, y):
        return pf.Shared.joined([await (x * y), pf.PublicMatrix(matrix, 64) @ x])

    found = computed(formula, x, y, products=[pf.Product(3, np.iscomplexobj(x + y))])
    assert found == pytest.approx([*(x * y), *(matrix @ x)], abs=1e-10)


@given(st.lists(st.sampled_from([1.0, -1.0, 0.5, -0.25, 3.0, 0.3]), max_size=5), vectors)
@example([0.5, 1.0], np.array([-1.0, 0.0, 1.0]))
def test_truncation_may_follow_truncation_even_on_a_public_value(factors, x):
    """Its shares are not random, so a fault would strike every time."""

    def formula(here, secret):
        both = pf.Shared.joined([here.constant(x), secret])
        for factor in factors:
            both = both * factor
        return both

    assert computed(formula, x) == pytest.approx(np.tile(x, 2) * np.prod(factors), abs=1e-10)


def test_truncation_rounds_at_random_and_without_bias():
    found = computed(lambda here, x: x.rounded(0), np.full(4000, -2.25))
    assert set(found.round(9)) == {-3, -2}
    assert found.mean() == pytest.approx(-2.25, abs=0.03)


def test_truncation_fails_as_often_as_the_docs_say():
    narrow = pf.Sharing(bits=24, fraction_bits=8)
    found = computed(lambda here, x: x * 1.0, np.full(8000, 16.0), sharing=narrow)
    assert np.mean(found != 16) == pytest.approx(16 * 2.0 ** (2 * 8 - 24), rel=0.15)


def test_what_a_server_or_a_client_receives_is_uniform():
    heard, zeros = [], np.zeros(500)
    computed(lambda here, x: x * x, zeros, products=[pf.Product(500)], heard=heard)
    assert "dealer" not in {receiver for receiver, _, _ in heard}
    for receiver, kind, fields in heard:
        for (part,) in fields.values():
            counts = np.bincount(np.frombuffer(part["residues"], np.uint8), minlength=256)
            assert stats.chisquare(counts).pvalue > 1e-4, (receiver, kind)
    assert len(heard) == 9


def test_both_servers_learn_what_is_opened():
    opened = []

    async def formula(here, x):
        opened.append((await here.open(x.sum())).tolist())
        return x

    computed(formula, [1.5, 2j])
    assert opened == [[1.5 + 2j]] * 2


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (
            lambda here, x: x * x,
            "product is of 3 real numbers, but the next triple is of 2 complex",
        ),
        (lambda here, x: x * x[:2], "of 3 and of 2 numbers"),
        (lambda here, x: x + x * x, "must be awaited"),
        (lambda here, x: x if x else -x, "open it first"),
        (lambda here, x: np.eye(3) @ x, "must be a PublicMatrix"),
        (lambda here, x: pf.PublicMatrix(np.eye(2)) @ x, "2 columns cannot multiply 3"),
        (lambda here, x: pf.PublicMatrix([[np.inf]]), "finite"),
        (lambda here, x: pf.PublicMatrix([1, 2]), "two-dimensional"),
        (lambda here, x: here.hand_out(x, ["client", "client"]), "among 2 clients"),
        (lambda here, x: pf.Sharing(bits=128), "do not fit 128 bits"),
        (lambda here, x: pf.Sharing(dealer="server:1"), "three different parties"),
        (lambda here, x: pf.Server(pf.Sharing(servers=("a", "b")), here.link), "not one of"),
    ],
)
def test_a_mistake_with_shares_is_named(formula, message):
    with pytest.raises(pf.RunError, match=message):
        computed(formula, [1, 2, 3], products=[pf.Product(2, complex=True)])


PRIMES = st.sampled_from([3, 251, 2**61 - 1, 2**127 - 1])


@given(st.lists(reals, min_size=1, max_size=4), st.sampled_from([None, 7]))
@example([0.0, -(2.0**-64), 2.0**-64, -128.0], 7)
def test_the_sign_is_exact_and_the_dealer_needs_no_list(values, integer_bits):
    x = np.array(values)
    found = computed(lambda here, x: x.is_negative(integer_bits), x, products=None)
    assert found == pytest.approx(1.0 * (np.rint(x * 2.0**64) < 0), abs=1e-9)


def test_a_sign_takes_rounds_that_grow_with_the_logarithm_of_its_bits():
    def products(bits):
        heard, sharing = [], pf.Sharing(bits=bits, fraction_bits=8)
        computed(
            lambda here, x: x.is_negative(), np.ones(1), products=None, sharing=sharing, heard=heard
        )
        return sum(one[:2] == ("server:1", "MaskedFactors") for one in heard)

    assert [products(bits) for bits in (32, 64, 1024)] == [6, 7, 11]


def test_a_sign_selects():
    async def smaller(here, x, y):
        return y + await ((x - y) * await (x - y).is_negative())

    found = computed(smaller, np.array([1.5, -3]), np.array([0.5, 2]), products=None)
    assert found == pytest.approx([0.5, -3], abs=1e-9)


@given(PRIMES, st.integers(0, 99))
def test_residues_modulo_a_prime_are_a_field(prime, seed):
    x = Random(bytes([seed]) * 32).residues(5, modulus=prime)
    values, matrix = x.integers(), np.random.default_rng(seed).integers(-(2**50), 2**50, (3, 5))
    assert max(values) < prime
    assert (x * x - 7).integers() == [(a * a - 7) % prime for a in values]
    assert (x / 2 * 2, codec.unpack(codec.pack(x), pf.Residues)) == (x, x)
    exact = [sum(a * b for a, b in zip(row, values, strict=True)) for row in matrix.tolist()]
    assert (pf.PublicMatrix(matrix, 0) @ x).integers() == [value % prime for value in exact]


def test_masks_modulo_a_prime_are_uniform():
    counts = np.bincount(Random(bytes(32)).residues(5000, modulus=5).integers())
    assert stats.chisquare(counts).pvalue > 1e-3


@given(vectors, st.permutations([1, 2, 5, 9, -3]), st.integers(0, 4))
def test_any_shares_beyond_the_degree_give_the_secret(values, points, degree):
    secret = pf.Residues.encode(values, modulus=2**61 - 1, fraction_bits=40)
    shares = pf.shamir_shares(pf.Link("client", [], None), secret, degree, points)
    some = dict(zip(points[: degree + 1], shares, strict=False))
    assert pf.shamir_secret(some).decode(40) == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda x: pf.Residues([1], modulus=2**64 + 1), "a prime or a power of two"),
        (lambda x: x + pf.Residues([1], 8), "modulo 251 and modulo 2 \\*\\* 8 cannot"),
        (lambda x: x / 502, "502 has no inverse"),
        (lambda x: pf.Residues([1], 8) / 2, "2 has no inverse"),
        (lambda x: pf.Residues.encode([126], fraction_bits=0, modulus=251), "smaller than 126"),
        (lambda x: pf.shamir_shares(None, x, 1, [251, 1]), "the point 0"),
        (lambda x: pf.shamir_shares(None, x, 2, [1, 2]), "a degree from 0 to 1"),
        (lambda x: pf.shamir_secret({1: pf.Residues([1])}), "an odd prime"),
    ],
)
def test_a_mistake_with_a_modulus_names_its_cause(mistake, cause):
    with pytest.raises(pf.RunError, match=cause):
        mistake(pf.Residues([1], modulus=251))
