"""The choice between the two ways to solve a gas: a trace, and at T = 0 a projection."""

from collections.abc import Sequence

from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.ground.planner import GroundPlanner, first_ground_ladder
from hpcfermi.continuum.ground.results import RELATIVE, directions
from hpcfermi.continuum.lattices import Lattice
from hpcfermi.continuum.orders import Book, Goal
from hpcfermi.continuum.planner import Planner, first_ladder
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.refining import Refiner
from hpcfermi.continuum.state import RESULTS
from hpcfermi.job.checking import checked_choice


def planner_of(
    gas: Gas, goal: Goal, ranks: int, book: Book, readings: Sequence[Reading | None]
) -> Refiner:
    """For these orders and their readings."""
    return (GroundPlanner if gas.ground else Planner)(gas, goal, ranks, book, readings)


def first_lattice(gas: Gas) -> tuple[Lattice, float]:
    """With about the gas's T/T_F; or a refusal, if even the first runs are out of reach."""
    if gas.ground:
        cold = first_ground_ladder(gas)
        return cold.in_box(cold.boxes[0], 1)[0], 0.0
    warm = first_ladder(gas)
    return warm.in_box(warm.least_box, 1)[0], 1 / warm.fermi_energy


def goal_of(gases: Sequence[Gas], name: str | None, accuracy: float) -> Goal:
    """For a result that all the gases have; by default for the usual one."""
    if not gases[0].ground:
        default = "reduced_contact" if gases[0].density else "density_over_free"
        return Goal(checked_choice("--of", name or default, RESULTS), accuracy)
    names = [own for own in directions(gases[0]) if all(own in directions(g) for g in gases)]
    name = checked_choice("--of", name or names[0], names)
    return Goal(name, accuracy, name not in RELATIVE)
