"""What declares an observable. Storage, `analyze`, scans, CSV and the report follow from it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hpcfermi.closed_forms.free_gas import FreeGas
from hpcfermi.job.schema import Level
from hpcfermi.observables.needs import WARM, Needs
from hpcfermi.observables.sample import Sample, Term
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory

POSITIVE = 0.0, math.inf


class CouplingLaw(NamedTuple):
    """How a value depends on u = gN₀ at leading order: as u^power/(1 + screening·u)."""

    power: int = 0
    screening: int = 0

    def __call__(self, strength: Any) -> Any:
        """The value at this u, up to a constant factor."""
        return strength**self.power / (1 + self.screening * strength)


# The responses in the random-phase approximation, and a rate of collisions by the golden rule.
DENSITY_LAW, SPIN_LAW = CouplingLaw(screening=1), CouplingLaw(screening=-1)
RATE_LAW = CouplingLaw(power=2)


class Observable:
    """A quantity of the fermions, measured on each sampled field and averaged with reweighting.

    Most set `name` and `label` and write `estimate`. One that is a function of several averages,
    such as a variance, also names its `series` and writes `average`.
    """

    # Its name in every output. A subclass that sets it is measured and reported.
    name: str
    # What it is, in a few words for a table or an axis.
    label: str
    # What it needs of the theory.
    needs: Needs = ()
    # The lowest `run.measure` that includes it.
    level: Level = "basic"
    # If it `needs_two_times`, what it takes from each time; see `Sample.over_time`.
    terms: Sequence[Term] = ()
    # The same for terms that are cheap and need no `TwoTimes.sample`. They come from many origins.
    averaged_terms: Sequence[Term] = ()
    # Whether its estimate multiplies two Green functions of one spin; see `Sample.draw_term`.
    pairs_like_spins = True
    # One that should not depend on a shell's cutoff says how it depends on the coupling, and so
    # takes part in the plateau test.
    coupling_law: CouplingLaw | None = None
    # Whether it is divided by the number of modes, which the plateau test turns into the volume.
    per_mode = False
    # Whether it stays finite as the cutoff k_c → ∞, so that a scan extrapolates it there.
    has_continuum_limit = False
    # Whether it is a pure number in the gas's own units. Those lead every table.
    in_gas_units = False
    # For a conserved quantity, the observable that measures its variance. A chain that is stuck
    # freezes both, so a constant value with a variance that moves must be due to a symmetry.
    variance: str | None = None

    # What no true value can lie outside, if the modes are those of a physical gas.
    bounds = -math.inf, math.inf
    # Whether it depends on the coherence of pairs over a distance; see `fields/pairs.py`.
    spans_pairs = False
    # Whether its estimate is a product of many random factors, and so nearly log-normal.
    is_skewed = False

    def __init__(self, theory: Theory) -> None:
        self.theory = theory

    @property
    def needs_two_times(self) -> bool:
        """Whether it is measured between two times, on the final field of a sweep."""
        return self.level in ("green", "all")

    @property
    def refusal(self) -> str | None:
        """Why it is left out for this theory, if it is."""
        needs = WARM * self.needs_two_times + self.needs
        return next((f"needs {own.what}" for own in needs if not own.holds(self.theory)), None)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its value; () for a number."""
        return ()

    @property
    def series(self) -> tuple[str, ...]:
        """The stored series that `average` takes. Some may be those of other observables."""
        return (self.name,)

    @property
    def fixed_value(self) -> Any:
        """The value that a symmetry gives it, or each of its entries; NaN where none does.

        Any other value that never changes is taken as a sign that the chains are stuck.
        """
        return math.nan

    @property
    def unit(self) -> float:
        """Its natural size, which tells a small value from a rounding error."""
        return 1.0

    def shows_trap(self, series: Array) -> bool:
        """Whether sweeps that hardly ever leave one value may be in the wrong sector altogether."""
        return False

    def shows_gap(self, value: float, variance: float) -> bool:
        """For a conserved quantity, whether its `variance` is so small that a gap holds it."""
        return False

    def other_sectors(self, values: Mapping[str, float]) -> float:
        """The share of the time that chains spend in other sectors, going by the run's `values`.

        Only the variance of a quantity that can hold a chain has one.
        """
        return math.inf

    def sum_rule(self, mean: Any) -> Any:
        """For an array, what an exact identity makes 0, if it has one; linear in its `mean`."""
        return None

    def systematic_error(self, value: float, own: FreeGas, change: FreeGas) -> float | None:
        """How far its value may be off, if the free gas on the `own` modes is by `change`.

        Either sign will do.
        """
        return None

    def estimate(self, sample: Sample) -> Any:
        """Its value by Wick's theorem, complex in general, at each of the sample's origins of time.

        Between two times there is one origin, and the value may leave that axis out.
        One that stores other series than its own name returns them as a dictionary.
        """
        return {}

    def average(self, *means: Any) -> Any:
        """Its value, from the reweighted means of `series`.

        Write the formula as for plain numbers: a `stats.means.Mean` carries its error through it.
        """
        return means[0]
