"""Real-valued noise from `link.random`, against Bayes' rule on paper."""

import numpy as np
import pytest
from toys import Reals, Toy, buses_of, protocol, street, tells

import securepf

PRIOR = 0.2 * np.array([0.2, 0.3, 0.4])  # the deviations of the street's loads, in p.u.
NOISE = 0.05


def analysed(toy, adversary="a", budget=0):
    return securepf.leakage(securepf.run(protocol(toy), street(), draw=1), adversary, budget=budget)


def left(precision):
    """In MW, after readings whose precisions add up to this."""
    return pytest.approx(100 * (PRIOR**-2 + precision) ** -0.5, rel=0.02)


def noisy(p, random, scale=NOISE):
    return Reals((p + float(random.normal(0, scale)),))


@pytest.mark.parametrize("repeats", [1, 100])
@pytest.mark.slow
def test_repeats_average_gaussian_noise_away(repeats):
    found = analysed(tells(*[noisy] * repeats))
    assert found.deviation_mw[1:] == left(repeats / NOISE**2)
    assert (found.verdict, found.notes) == ("leaks", ())


def test_noise_that_is_drawn_once_does_not_average_away():
    def program(me, link):
        message = noisy(me.p, link.random)
        for _ in range(20):
            link.send("a", message)

    assert analysed(Toy(program)).deviation_mw[1:] == left(1 / NOISE**2)


def test_noise_that_decays_hides_less_each_time():
    scales = NOISE * 0.7 ** np.arange(8)
    found = analysed(tells(*(lambda p, r, s=s: noisy(p, r, s) for s in scales)))
    assert found.deviation_mw[1:] == left((scales**-2).sum())


def test_noise_that_cancels_hides_nothing():
    def program(me, link):
        mask = float(link.random.normal(0, 1e3))
        link.send("a", Reals((me.p + mask, me.p - mask)))

    assert analysed(Toy(program)).recovery == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("maker", "precision"), [("b", 1 / NOISE**2), ("a", 1e20)])
def test_noise_hides_nothing_from_the_party_that_drew_it(maker, precision):
    async def deal(me, link):
        for peer in buses_of(link):
            link.send(peer, noisy(0, link.random))

    async def program(me, link):
        link.send("a", Reals((me.p + (await link.receive(maker, Reals)).values[0],)))

    found = analysed(Toy(program, **{maker: deal}))
    expected = 1 - (1 + precision * PRIOR**2) ** -0.5
    assert found.recovery == pytest.approx(expected.mean(), rel=0.02)


def test_an_answer_that_is_curved_in_a_noisy_message_hides_none_of_it():
    async def answer(me, link):
        for peer in buses_of(link):
            for _ in range(4):
                (heard,) = (await link.receive(peer, Reals)).values
                link.send(peer, Reals((float(np.exp(3 * heard)),)))

    def program(me, link):
        for _ in range(4):
            link.send("a", noisy(me.p, link.random))

    assert analysed(Toy(program, a=answer)).deviation_mw[1:] == left(4 / NOISE**2)


def test_a_gaussian_stands_in_for_laplace_noise_and_says_so():
    found = analysed(tells(lambda p, r: Reals((p + float(r.laplace(0, NOISE)),))))
    assert found.deviation_mw[1:] == left(1 / (2 * NOISE**2))
    assert "stands in for Laplace" in " ".join(found.notes)
    assert found.lower_bound


def test_repeats_of_uniform_noise_say_more_than_a_gaussian_would():
    found = analysed(
        tells(lambda p, r: Reals(tuple((p + r.uniform(-0.3, 0.3, 40)).tolist()))), budget=4
    )
    midrange = 0.6**2 / (2 * 41 * 42)  # its variance
    assert found.deviation_mw[1:] == pytest.approx(
        100 * (PRIOR**-2 + 1 / midrange) ** -0.5, rel=0.25
    )


@pytest.mark.parametrize(("told", "recovery"), [(False, 0), (True, 1)])
def test_a_real_mask_modulo_one_hides_all_unless_it_is_told(told, recovery):
    def message(p, random):
        mask = float(random.uniform())
        return Reals(((p + mask) % 1, mask * told))

    found = analysed(tells(message))
    assert found.local_recovery == pytest.approx(recovery, abs=0.01)
    assert found.verdict == ("leaks" if told else "unknown")


def test_a_shuffle_is_not_taken_as_known():
    async def shuffler(me, link):
        p = np.array([(await link.receive(peer, Reals)).values[0] for peer in buses_of(link)])
        link.send("a", Reals(tuple(p[link.random.normal(size=len(p)).argsort()].tolist())))

    found = analysed(Toy(lambda me, link: link.send("b", Reals((me.p,))), b=shuffler), budget=4)
    assert (found.verdict, found.lower_bound) == ("leaks", True)
    assert 0.1 < found.recovery < 0.7


def test_noise_with_too_many_draws_to_follow_is_sampled(monkeypatch):
    monkeypatch.setattr("securepf.tolerances.MOST_NOISE_DRAWS", 10)
    found = analysed(tells(*[noisy] * 50))
    exact = 1 - (1 + 50 * (PRIOR / NOISE) ** 2) ** -0.5
    assert found.recovery == pytest.approx(exact.mean(), abs=0.04)
    assert found.lower_bound
