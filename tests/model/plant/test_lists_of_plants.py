import control
import pytest

import certune
from certune import InputError, Plant

s = certune.s


def lag(gain, **options):
    return Plant.from_transfer_function([gain], [5, 1], **options)


def test_plants_are_taken_as_their_systems_are():
    systems = [control.tf([gain], [5, 1]) for gain in (1, 3)]
    for given in (systems, [lag(1), lag(3)], [systems[0], lag(3)]):
        result = certune.analyze(given, {"Kp": 2}, certune.LoadDisturbance(), jobs=1)
        assert result.goals[0].worst == pytest.approx(1 * 3 / 7)


def test_each_plant_keeps_its_delay():
    """With Kp = 4, the loop loses its stability at a delay of 2.35."""
    for delay, status in ((2.3, "proved"), (2.4, "violated")):
        plants = Plant.from_vertices([1 / (5 * s + 1), lag(1, delay=delay)], hull=False)
        assert certune.analyze(plants, {"Kp": 4}, jobs=1).status == status
    assert Plant.from_vertices([lag(1, delay=2), lag(3, delay=2)]).delay == (2,)


def test_what_a_list_cannot_hold_is_refused():
    uncertain = [lag(1, uncertainty=certune.Uncertain(size, at="input")) for size in (0.1, 0.2)]
    with pytest.raises(InputError, match="differs from the first in its uncertainty"):
        Plant.from_vertices(uncertain)
    with pytest.raises(InputError, match="cannot hold a polytope"):
        Plant.from_vertices([Plant.from_vertices([lag(1), lag(2)]), lag(3)], hull=False)
    with pytest.raises(InputError, match="different sample times"):
        Plant.from_vertices([lag(1), lag(2, dt=0.1)])


def test_a_plant_with_no_time_base_takes_the_controllers():
    plant, controller = control.ss(1.5, 1, 1, 0, None), control.tf([-1, 0], [1, 0.01], 0.1)
    block = certune.Block(certune.StateSpace(1), "y", "u", initial=controller)
    for result in (
        certune.analyze(plant, controller, jobs=1),
        certune.analyze(certune.Problem(plant, initial=controller), jobs=1),
        certune.analyze(certune.connect([certune.Block(plant, "u", "y"), block]), jobs=1),
    ):
        assert (result.status, result.problem.plant.dt) == ("proved", 0.1)
