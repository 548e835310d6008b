"""The one-body Hamiltonian of one spin: diagonal in plane waves, a sum over the axes, or a matrix.

A slice exponentiates all of it exactly. Currents follow from the same terms as the energies, so
that no term can be in one and not in the other.
"""

import abc
import copy
import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.fft
import scipy.sparse

from hpcfermi.support.arrays import Array
from hpcfermi.theory.basis import Basis
from hpcfermi.theory.box import axis_parts, grid, index_on_torus
from hpcfermi.theory.sites import Sites


class OneBody(abc.ABC):
    """A *bare* operator, plus two numbers: an `offset` such as −μ, and this spin's `zeeman` energy.

    Its *levels* are its eigenvalues, in an order of its own.
    """

    offset = zeeman = 0.0

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        # Shared with the `shifted` copies.
        self._known: dict[str, Any] = {}

    def shifted(self, offset: float, zeeman: float) -> Self:
        """A copy with so much added to those two numbers."""
        other = copy.copy(self)
        other.offset, other.zeeman = self.offset + offset, self.zeeman + zeeman
        return other

    def _once(self, name: str, compute: Callable[[], Any]) -> Any:
        if name not in self._known:
            self._known[name] = compute()
        return self._known[name]

    @property
    def levels(self) -> Array:
        """The energies ε that the fermion matrices have."""
        return self.bare_levels + self.offset + self.zeeman

    @property
    def bound(self) -> float:
        """An upper bound on |ε|."""
        return float(np.abs(self.levels).max())

    @property
    def kinetic(self) -> "OneBody":
        """The bare operator without its potential, in which two particles collide."""
        return self

    @property
    def axes(self) -> list[Array] | None:
        """If the bare operator is a sum over the axes, each one's real matrix between sites."""
        return None

    def combined(self, amplitudes: Array) -> Array:
        """Sums of all the `states`, one a column."""
        return self.states(np.arange(len(amplitudes))) @ amplitudes

    @property
    def trace(self) -> float:
        """That of the bare operator."""
        return self._once("trace", lambda: float(self.between_sites.diagonal().sum().real))

    def entries(self, rows: slice) -> tuple[Array, Array, Array]:
        """Of some rows of `between_sites`: each entry's row among those, column and value."""
        return self._once(f"entries {rows}", lambda: scipy.sparse.find(self.between_sites[rows, :]))

    @property
    @abc.abstractmethod
    def bare_levels(self) -> Array:
        """The levels of the bare operator."""

    @property
    @abc.abstractmethod
    def between_sites(self) -> Any:
        """The bare operator as a sparse matrix. The basis must fill the zone."""

    @abc.abstractmethod
    def function(self, values: Array) -> Array:
        """The operator with these values in place of the levels: its diagonal, or a matrix."""

    @abc.abstractmethod
    def states(self, levels: Array) -> Array:
        """Orthonormal vectors on the sites for the levels of these indices, one a column."""

    @abc.abstractmethod
    def profile(self, occupations: Array) -> Array:
        """The particles on each site, given those in each level."""

    @abc.abstractmethod
    def current(self, direction: int, wave: Array | None = None) -> Any:
        """A Cartesian component of the velocity i[H, x], as a sparse matrix in the basis.

        With the integers K of a `wave`, it is Σ v(P + K/2) c†_(P+K) c_P.
        """


class Band(OneBody):
    """Diagonal in plane waves. `dispersion` gives the energy at any Cartesian momenta."""

    def __init__(
        self,
        basis: Basis,
        momenta: Array,
        dispersion: Callable[[Array], Array],
        energies: Array | None = None,
    ) -> None:
        """The modes have these Cartesian `momenta`, and `energies` unless the dispersion's."""
        super().__init__(basis)
        self._momenta, self._dispersion = momenta, dispersion
        if energies is not None:
            self._known["levels"] = energies

    @property
    def bare_levels(self) -> Array:
        return self._once("levels", lambda: self._dispersion(self._momenta))

    def function(self, values: Array) -> Array:
        return values

    def states(self, levels: Array) -> Array:
        """Real plane waves. They are states of it only if p and −p have the same energy."""
        cells = self.basis.box.cells
        angles = 2 * np.pi * (grid(cells) / cells) @ self.basis.momenta[levels].T
        return np.cos(angles - np.pi / 4) * np.sqrt(2 / self.basis.box.sites)

    def profile(self, occupations: Array) -> Array:
        sites = self.basis.box.sites
        return np.full(sites, self.basis.weights @ occupations / sites)

    def velocities(self, shift: Array | float = 0.0) -> Array:
        """∂ε/∂p of each mode, or so far from it, by differences of the fourth order."""
        box, momenta = self.basis.box, self._momenta + shift
        step = 2e-3 * np.abs(box.reciprocal).max()

        def rise(change: Array) -> Array:
            return self._dispersion(points + change) - self._dispersion(points - change)

        # The edge of a zone is +p and −p at once, and has the mean of their velocities.
        zone, points = box.reciprocal * np.array(box.cells)[:, None], momenta
        if self.basis.is_physical:
            places = momenta @ np.linalg.inv(zone)
            points = np.vstack([momenta - np.rint(places + e) @ zone for e in (1e-9, -1e-9)])
        changes = step * np.eye(box.dim)
        slopes = np.transpose([8 * rise(own) - rise(2 * own) for own in changes]) / (12 * step)
        return slopes.reshape(-1, *momenta.shape).mean(axis=0)

    def speeds(self, direction: int) -> Array:
        """One component of `velocities`, without the rounding that would break its parity."""
        speeds, opposites = self.velocities()[:, direction], self.basis.opposites
        even = speeds if opposites is None else (speeds + speeds[opposites]) / 2
        scale = np.abs(self.bare_levels).max() * np.abs(self.basis.box.vectors).max()
        return speeds - even if np.abs(even).max() <= 1e-7 * scale else speeds

    def current(self, direction: int, wave: Array | None = None) -> Any:
        basis, shape = self.basis, (self.basis.size,) * 2
        if wave is None:
            return scipy.sparse.csc_array(scipy.sparse.diags(self.speeds(direction)))
        modes = np.full(basis.box.sites, -1)
        modes[basis.places] = np.arange(basis.size)
        targets = modes[index_on_torus(basis.steps + wave, basis.box.cells)]
        sources = np.flatnonzero(targets >= 0)
        speeds = self.velocities(wave @ basis.box.reciprocal / 2)[sources, direction]
        return scipy.sparse.csc_array((speeds, (targets[sources], sources)), shape)

    def _in_fft_order(self, values: Array) -> Array:
        ordered = np.empty(self.basis.box.cells)
        ordered.put(self.basis.places, values)
        return ordered

    def _axis_matrices(self, values: Array) -> list[Array] | None:
        """For a function of the modes that is a sum over the axes, each one's matrix."""
        if (lines := axis_parts(self._in_fft_order(values))) is None:
            return None
        matrices = []
        for line, twist in zip(lines, self.basis.twist, strict=True):
            distances = np.subtract.outer(*[np.arange(len(line))] * 2)
            phases = np.exp(2j * np.pi * twist * distances / len(line))
            matrices.append(_tidy(scipy.fft.ifft(line)[distances] * phases))
        return matrices

    @property
    def axes(self) -> list[Array] | None:
        found = self._once("axes", lambda: self._axis_matrices(self.bare_levels))
        return found if found and all(map(np.isrealobj, found)) else None

    def on_sites(self, values: Array) -> Any:
        """A function of the modes, as a sparse matrix between the sites."""
        if matrices := self._axis_matrices(values):
            return kronecker_sum(matrices)
        return self.from_modes(scipy.sparse.diags(values))

    def from_modes(self, matrix: Any) -> Any:
        """The same of any matrix between the modes."""
        sites = Sites(self.basis.box, self.basis.momenta)
        whole = sites.from_modes(matrix @ sites.to_modes(np.eye(sites.size)))
        return scipy.sparse.csr_array(_tidy(whole))

    @property
    def between_sites(self) -> Any:
        return self._once("matrix", lambda: self.on_sites(self.bare_levels))


def as_matrix(operator: Array) -> Array:
    """What `OneBody.function` gives, as a matrix even if it is diagonal."""
    return np.diag(operator) if operator.ndim == 1 else operator


def _tidy(matrix: Array) -> Array:
    """Without the entries and the imaginary part that are only rounding."""
    least = 1e-14 * np.abs(matrix).max()
    matrix = np.where(np.abs(matrix) > least, matrix, 0)
    return matrix.real if np.abs(matrix.imag).max() <= 10 * least else matrix


def kronecker_sum(matrices: Sequence[Array]) -> Any:
    """The sparse matrix between sites, of an operator that is one of these along each axis."""
    parts = [scipy.sparse.csr_array(own) for own in matrices]
    return scipy.sparse.csr_array(functools.reduce(scipy.sparse.kronsum, parts[::-1]))


class Matrix(OneBody):
    """Any Hermitian matrix between the sites. Its levels rise."""

    def __init__(
        self,
        basis: Sites,
        matrix: Any,
        current: Callable[[int, Array | None], Any],
        kinetic: OneBody | None = None,
    ) -> None:
        super().__init__(basis)
        self._matrix, self._current = scipy.sparse.csr_array(matrix), current
        self._kinetic = kinetic

    @property
    def between_sites(self) -> Any:
        return self._matrix

    @property
    def kinetic(self) -> OneBody:
        return self._kinetic or self

    @property
    def bare_levels(self) -> Array:
        return self._once("levels", lambda: np.linalg.eigvalsh(self._matrix.toarray()))

    @property
    def bound(self) -> float:
        """Gershgorin's, since a job is checked before it is known to fit."""
        diagonal = self._matrix.diagonal()
        others = np.ravel(abs(self._matrix).sum(axis=1)) - np.abs(diagonal)
        return float((np.abs(diagonal + self.offset + self.zeeman) + others).max())

    @property
    def _vectors(self) -> Array:
        return self._once("vectors", lambda: np.linalg.eigh(self._matrix.toarray())[1])

    def function(self, values: Array) -> Array:
        return (self._vectors * values) @ self._vectors.conj().T

    def states(self, levels: Array) -> Array:
        return self._vectors[:, levels]

    def profile(self, occupations: Array) -> Array:
        return np.abs(self._vectors) ** 2 @ occupations

    def current(self, direction: int, wave: Array | None = None) -> Any:
        return self._current(direction, wave)


class SumOverAxes(OneBody):
    """A band in a potential, both sums over the axes, as in a harmonic trap.

    It needs no n×n array. Its levels are in C order of those of the axes.
    """

    def __init__(self, basis: Sites, band: Band, potentials: Sequence[Array]) -> None:
        super().__init__(basis)
        pairs = zip(band.axes or (), potentials, strict=True)
        self._band, self._axes = band, [kinetic + np.diag(line) for kinetic, line in pairs]

    @property
    def axes(self) -> list[Array]:
        return self._axes

    @property
    def kinetic(self) -> OneBody:
        return self._band

    @cached_property
    def _solved(self) -> list[tuple[Array, Array]]:
        return [np.linalg.eigh(matrix) for matrix in self._axes]

    @property
    def bare_levels(self) -> Array:
        return np.ravel(sum(np.ix_(*(levels for levels, _ in self._solved))))

    @property
    def between_sites(self) -> Any:
        return self._once("matrix", lambda: kronecker_sum(self._axes))

    def function(self, values: Array) -> Array:
        vectors = functools.reduce(np.kron, [own for _, own in self._solved])
        return (vectors * values) @ vectors.T

    def states(self, levels: Array) -> Array:
        bundle, indices = np.ones((1, len(levels))), np.unravel_index(levels, self.basis.box.cells)
        for (_, vectors), own in zip(self._solved, indices, strict=True):
            bundle = (bundle[:, None] * vectors[:, own]).reshape(-1, len(levels))
        return bundle

    def combined(self, amplitudes: Array) -> Array:
        values = amplitudes.reshape(*self.basis.box.cells, -1)
        for _, vectors in self._solved:
            values = np.tensordot(values, vectors, axes=(0, 1))
        return np.ascontiguousarray(values.reshape(amplitudes.shape[::-1]).T)

    def profile(self, occupations: Array) -> Array:
        values = occupations.reshape(self.basis.box.cells)
        for _, vectors in self._solved:
            values = np.tensordot(values, vectors**2, axes=(0, 1))
        return values.ravel()

    def current(self, direction: int, wave: Array | None = None) -> Any:
        return _current_of(self._band, direction, wave)


def _current_of(band: Band, direction: int, wave: Array | None) -> Any:
    """A band's current, between the sites."""
    if wave is None:
        return band.on_sites(band.speeds(direction))
    return band.from_modes(band.current(direction, wave))


def in_potential(kinetic: OneBody, potential: Array, basis: Sites) -> OneBody:
    """The operator with an energy added on each site, in the simplest form that holds it."""
    current: Callable[[int, Array | None], Any] = kinetic.current
    if isinstance(kinetic, Band):
        if kinetic.axes and (lines := axis_parts(potential)):
            return SumOverAxes(basis, kinetic, lines)
        current = functools.partial(_current_of, kinetic)
    matrix = kinetic.between_sites + scipy.sparse.diags(potential.ravel())
    return Matrix(basis, matrix, current, kinetic)
