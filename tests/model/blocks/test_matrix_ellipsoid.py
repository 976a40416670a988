import numpy as np
import pytest

from certune import Ellipsoid, InputError
from certune.numerics.arrays import root

SHAPES = [(1, 1), (3, 1), (1, 3), (2, 3)]


def random_ellipsoid(shape, seed=0):
    random = np.random.default_rng(seed)
    Z, R = (M @ M.T + 0.1 * np.eye(len(M)) for M in (random.normal(size=(n, n)) for n in shape))
    return Ellipsoid(random.normal(size=shape), Z, R)


def in_units(ellipsoid, rows, columns):
    """The image under K → diag(rows) K diag(columns)."""
    return Ellipsoid(
        rows[:, None] * ellipsoid.center * columns,
        ellipsoid.Z / np.outer(rows, rows),
        ellipsoid.R * np.outer(columns, columns),
    )


def room(ellipsoid, gains):
    """From the definition: the least eigenvalue of R − (K − center)' Z (K − center)."""
    offsets = gains - ellipsoid.center
    return np.linalg.eigvalsh(ellipsoid.R - offsets.mT @ ellipsoid.Z @ offsets)[..., 0]


@pytest.mark.parametrize("shape", SHAPES)
def test_samples_and_membership_follow_the_definition(shape):
    ellipsoid = random_ellipsoid(shape)
    inside, edge = ellipsoid.sample(50), ellipsoid.sample(50, boundary=True)
    assert room(ellipsoid, inside).min() > 0
    assert room(ellipsoid, edge) == pytest.approx(0, abs=1e-10)
    assert all(gain in ellipsoid for gain in [*inside, *edge])
    assert not any(gain + 1e-6 * (gain - ellipsoid.center) in ellipsoid for gain in edge)
    assert np.array_equal(inside, ellipsoid.sample(50))
    assert not np.array_equal(inside, ellipsoid.sample(50, seed=1))


def test_offset_uses_the_symmetric_roots_and_inverts_at():
    ellipsoid, contraction = random_ellipsoid((2, 3)), np.arange(6.0).reshape(2, 3) / 10
    gain = ellipsoid.center + root(ellipsoid.Z, -0.5) @ contraction @ root(ellipsoid.R)
    assert ellipsoid.at(contraction) == pytest.approx(gain)
    assert ellipsoid.offset(gain) == pytest.approx(contraction)


def test_samples_of_a_column_are_uniform():
    lengths = np.linalg.norm(Ellipsoid.ball(np.zeros((3, 1)), 1).sample(8000), axis=(1, 2))
    assert np.mean(lengths < 0.5) == pytest.approx(1 / 8, abs=0.015)


@pytest.mark.parametrize("shape", SHAPES)
def test_volume_is_the_determinant_of_the_map_from_the_unit_ball(shape):
    ellipsoid = random_ellipsoid(shape)
    size = ellipsoid.center.size
    images = ellipsoid.at(np.eye(size).reshape(size, *shape)) - ellipsoid.center
    assert ellipsoid.volume == pytest.approx(abs(np.linalg.det(images.reshape(size, size))))


def test_units_that_differ_by_many_decades():
    plain = random_ellipsoid((3, 3))
    rows, columns = np.array([1e-7, 1e7, 1]), np.array([1, 1e-6, 1e8])
    scaled = in_units(plain, rows, columns)
    edge = scaled.sample(20, boundary=True) / rows[:, None] / columns
    assert room(plain, edge) == pytest.approx(0, abs=1e-8)
    for share in (0.999, 1.001):
        other = Ellipsoid(scaled.center, scaled.Z, share * scaled.R)
        assert scaled.includes(other) == (share < 1)
        assert (other.sample(1, boundary=True)[0] in scaled) == (share < 1)


@pytest.mark.parametrize("factor", [1e-14, 1, 1e14])
@pytest.mark.parametrize("radius", [1e-6, 0.3, 1.5])
@pytest.mark.parametrize("shape", SHAPES)
def test_inclusion_of_balls_is_exact_whatever_factor_Z_and_R_share(shape, radius, factor):
    outer, direction = Ellipsoid.ball(np.zeros(shape), 2), np.ones(shape) / np.prod(shape) ** 0.5
    for slack in (1e-4, -1e-4):
        inner = Ellipsoid((2 - radius - slack) * direction, factor, factor * radius**2)
        assert outer.includes(inner) == (slack > 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_ellipsoid_includes_itself_and_nothing_larger(shape):
    ellipsoid = random_ellipsoid(shape)
    assert ellipsoid.includes(ellipsoid)
    assert not ellipsoid.includes(Ellipsoid(ellipsoid.center, ellipsoid.Z, 1.0001 * ellipsoid.R))


@pytest.mark.parametrize("seed", range(5))
def test_the_multiplier_satisfies_theorem_2(seed):
    inner, other = random_ellipsoid((2, 3), seed), random_ellipsoid((2, 3), seed + 10)
    outer = Ellipsoid(other.center, other.Z, 1e4 * other.R)
    multiplier, eigenvalue = outer.inclusion(inner)

    def separator(e):
        return np.block(
            [[e.center.T @ e.Z @ e.center - e.R, -e.center.T @ e.Z], [-e.Z @ e.center, e.Z]]
        )

    assert eigenvalue < 0
    assert np.linalg.eigvalsh(multiplier * separator(inner) - separator(outer)).min() > 0


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Ellipsoid([[0], [0]], [[1, 1], [0, 1]], 1), "not symmetric"),
        (lambda: Ellipsoid([[0], [0]], [[1, 1], [1, 1]], 1), "Z has an eigenvalue"),
        (lambda: Ellipsoid([[0], [0]], 1, 0), "R has an eigenvalue"),
        (lambda: Ellipsoid([[0], [0]], np.eye(3), 1), "Z"),
        (lambda: Ellipsoid([[np.nan]], 1, 1), "center"),
        (lambda: Ellipsoid.ball([[0]], -1), "radius"),
        (lambda: Ellipsoid.ball([[0]], 1).sample(-1), "count"),
        (lambda: [[1, 2, 3]] in Ellipsoid.ball([[0]], 1), "gain"),
        (lambda: Ellipsoid.ball([[0, 0]], 1).includes(Ellipsoid.ball([[0], [0]], 1)), "same shape"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(InputError, match=message):
        action()
