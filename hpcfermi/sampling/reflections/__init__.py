"""The proposals of `segment`: overrelaxation of a few slices under a quadratic action."""

from hpcfermi.sampling.reflections.base import Reflection
from hpcfermi.sampling.reflections.gaussian import GaussianReflection
from hpcfermi.sampling.reflections.ising import IsingReflection
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory


def reflection_for(theory: Theory, kernel: Array) -> Reflection:
    """The one for the theory's kind of field."""
    ising = theory.interaction.distribution == "ising"
    return (IsingReflection if ising else GaussianReflection)(theory, kernel)
