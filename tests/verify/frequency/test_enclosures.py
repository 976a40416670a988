"""What a proof over frequency encloses really lies inside, by exact or 60-digit arithmetic."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from certune.numerics.regions import Disk, Wedge
from certune.verify.ball import Ball, exp, is_positive_definite
from certune.verify.frequency.contour import Segment, band_segment, ends
from certune.verify.frequency.delays import Delay, enclose, pade_error, pade_filter
from certune.verify.rejection import Rejection


def distance_from_exp(x, value):
    with localcontext(prec=80):
        a, b = Decimal(x.real) / 2**40, Decimal(x.imag) / 2**40
        re, im = Decimal(1), Decimal(0)
        for term in range(20, 0, -1):
            re, im = 1 + (re * a - im * b) / term, (re * b + im * a) / term
        for _ in range(40):
            re, im = re * re - im * im, 2 * re * im
        return math.hypot(re - Decimal(value.real), im - Decimal(value.imag))


def pade(order, x):
    """From the coefficients' closed form, in fractions."""
    terms = [
        Fraction(math.comb(order, k), math.perm(2 * order, k)) * Fraction(x) ** k
        for k in range(order + 1)
    ]
    re, im = (sum(terms[k::4]) - sum(terms[k + 2 :: 4]) for k in (0, 1))
    return complex((re * re - im * im) / (re * re + im * im), -2 * re * im / (re * re + im * im))


def test_exp_is_enclosed_closely():
    random = np.random.default_rng(0)
    for size in np.geomspace(1e-12, 1e8, 300):
        x = complex(random.normal() * min(size, 30), random.normal() * size)
        ball = exp(x)
        assert distance_from_exp(x, complex(ball.mid)) < ball.radius / 10
        assert ball.radius < 1e-13 * max(abs(x), 1) * abs(ball.mid)


def test_a_complex_product_that_cancels_is_enclosed():
    random = np.random.default_rng(1)
    for _ in range(50):
        left, right = random.normal(size=(2, 30, 2)) @ [1, 1j]
        right[-1] -= left @ right / left[-1]
        ball = Ball.of(left[None]) @ right[:, None]
        parts = [
            [Fraction(x) for x in (a.real, a.imag, b.real, b.imag)]
            for a, b in zip(left, right, strict=True)
        ]
        exact = complex(
            sum(p * r - q * s for p, q, r, s in parts), sum(p * s + q * r for p, q, r, s in parts)
        )
        assert abs(exact - ball.mid.item()) <= ball.radius.item() < 1e-11


def test_a_hermitian_matrix_is_not_judged_by_its_real_part():
    assert is_positive_definite(Ball.of([[1, 0.999j], [-0.999j, 1]]))
    assert not is_positive_definite(Ball.of([[1, 1.001j], [-1.001j, 1]]))


@pytest.mark.parametrize("order", [0, 1, 2, 3, 8, 25])
def test_the_anchors_filter_is_pades_and_within_its_error(order):
    M = pade_filter(order, Fraction(3, 2)).mid
    assert np.all(np.linalg.eigvals(M[:-1, :-1]).real < 0)
    for x in np.linspace(0.05, 2 * order + 3, 40):
        response = M[-1, -1] + M[-1, :-1] @ np.linalg.solve(
            1j * x / 1.5 * np.eye(order) - M[:-1, :-1], M[:-1, -1]
        )
        assert response == pytest.approx(pade(order, x), abs=1e-11)
        assert abs(pade(order, x) - np.exp(-1j * x)) <= pade_error(order, x) + 1e-15
    if order < 4:
        assert pade_error(order, 0.2) < 1.02 * abs(pade(order, 0.2) - np.exp(-0.2j))


@pytest.mark.parametrize("shift", [0, -0.4])
@pytest.mark.parametrize("order", [None, 3])
def test_a_delay_and_its_filter_stay_in_their_disc(shift, order):
    delay = Delay(Ball.of([1.9, 2.1]), Ball.of([1.0, 1.0]), Ball.of([1.9, 2.1]))
    constant, slope, radius = enclose(delay, shift, Segment(1, 1.3), True, order)
    distances = []
    for length in np.linspace(1.9, 2.1, 7):
        for frequency in np.linspace(1, 1.3, 7):
            x = complex(shift, frequency) * length
            values = [np.exp(-x)] + [np.exp(-x.real) * pade(3, x.imag)] * bool(order)
            distances += [abs(value - (constant.mid - slope.mid * x)) for value in values]
    assert radius.mid / 1.5 < max(distances) <= radius.mid
    whole = enclose(delay, shift, Segment(), False, order)
    assert whole.radius.magnitude == pytest.approx(np.exp(-2.1 * shift))


@pytest.mark.parametrize(
    "region", [Wedge(1, 0, -0.2), Wedge(0.8, 0.6, 0), Wedge(-0.6, 0.8, 0.5), Disk(-2, 3)]
)
def test_a_contour_is_the_upper_half_of_its_regions_edge(region):
    for segment in (Segment(0, 0.3), Segment(0.3, 7), Segment(7, math.inf)):
        first, last = ends(region, segment).mid
        shares = np.linspace(0, 0.999, 9)[:, None]
        a, b = (first + shares * (last - first)).T
        assert region.distance(a / b) == pytest.approx(0, abs=1e-9)
        assert np.all((a / b).imag >= 0)
    (a, b), (far, scale) = ends(region, Segment()).mid
    assert (a / b).imag == 0
    assert scale == 0 or far / scale == pytest.approx(region.center - region.radius)


def test_a_band_in_discrete_time_is_rounded_outward():
    low, high = band_segment((2, 9), 0.1)
    assert math.tan(0.1) - 1e-12 < low < math.tan(0.1)
    assert math.tan(0.45) < high < math.tan(0.45) + 1e-12
    assert band_segment((0, 10 * math.pi), 0.1) == Segment(0, math.inf)


@pytest.mark.parametrize("exponent", [300.0, 2e9j])
def test_an_exponential_beyond_the_reach_of_its_error_bound_is_refused(exponent):
    with pytest.raises(Rejection, match="too long to enclose"):
        exp(exponent)
