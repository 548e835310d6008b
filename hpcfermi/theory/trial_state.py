"""The trial state Φ of a projection: free levels of each spin, by default the lowest.

A multiplet is a set of degenerate levels. One that is only partly filled leaves a choice. An
attraction fills it alike for both spins, and a half-filled repulsion with the holes of one spin in
the place of the other's particles. Neither then has a sign problem. Any other repulsion fills it
from opposite ends, so that Φ holds every total spin.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpcfermi.support.arrays import Array
from hpcfermi.theory.projection import layer_size
from hpcfermi.theory.structure import SiteStructure
from hpcfermi.theory.symmetry import Symmetry, find_symmetries
from hpcfermi.theory.theory import Theory

# Levels that differ by less than this share of the band make one multiplet.
_DEGENERATE = 1e-9
# The most levels on either side of the Fermi level that rivals differ in.
_MOST_MOVED = 24


class Levels(NamedTuple):
    """Those of one spin that Φ fills, and after them the lowest `spare` ones that it does not."""

    # Their places among all the levels by rising energy, as `ensemble.orbitals` counts.
    places: Array
    energies: Array
    # Real and orthonormal, one a column.
    states: Array
    filled: int
    # A rival has a particle moved from one of the last so many filled levels to a spare one.
    movable: int

    @property
    def spare(self) -> int:
        """How many follow the filled ones."""
        return len(self.places) - self.filled


def _multiplets(theory: Theory, spin: int) -> list[Array]:
    """The indices of the levels by rising energy. Opposite momenta follow each other."""
    levels, indices = theory.one_body[spin].bare_levels, np.arange(theory.modes)
    order = np.argsort(levels, kind="stable")
    starts = np.flatnonzero(np.diff(levels[order]) > _DEGENERATE * np.ptp(levels)) + 1
    pairs = (
        np.minimum(indices, np.asarray(theory.basis.opposites)) if theory.is_diagonal else indices
    )
    return [own[np.lexsort((own, pairs[own]))] for own in np.split(order, starts)]


def _canonical(states: Array) -> Array:
    """A basis of their span that does not depend on how a library has diagonalized it."""
    pattern = np.cos(np.arange(len(states)) ** 2 + 1.0)
    turned = states @ np.linalg.eigh(states.T @ (pattern[:, None] * states))[1]
    return turned * np.where(np.roll(pattern, 1) @ turned < 0, -1, 1)


def _multiplet_states(theory: Theory, spin: int, multiplet: Array) -> Array:
    states = theory.one_body[spin].states(multiplet).real
    return states if theory.is_diagonal else _canonical(states)


def _sublattice_signs(theory: Theory) -> Array | None:
    """Those that turn a half-filled repulsion's holes into particles, whatever its μ."""
    if theory.attractive or sum(theory.numbers or ()) != theory.modes:
        return None
    up, down = (h.shifted(-h.offset - h.trace / theory.modes, -h.zeeman) for h in theory.one_body)
    structure = SiteStructure(theory.basis, (up, down))
    return structure.mirror(np.ones(theory.modes))[:, None] if structure.has_mirror else None


def _mirrored_states(theory: Theory, signs: Array) -> tuple[Array, Array]:
    """All the states of each spin. In the middle of the band both have the same, a singlet."""
    blocks = []
    for multiplet in _multiplets(theory, 0):
        states = _multiplet_states(theory, 0, multiplet)
        sides, vectors = np.linalg.eigh(states.T @ (signs * states))
        if np.abs(sides).min() > 0.5:
            few, many = sorted((states @ vectors[:, sides * s > 0] for s in (1, -1)), key=np.size)
            few, many, pairs = _canonical(few), _canonical(many), few.shape[1]
            plus, minus = ((many[:, :pairs] + s * few) / np.sqrt(2) for s in (1, -1))
            states = np.hstack([plus, many[:, pairs:], minus[:, ::-1]])
        blocks.append(states)
    return np.hstack(blocks), signs * np.hstack(blocks)[:, ::-1]


@functools.lru_cache(maxsize=4)
def trial_levels(theory: Theory) -> tuple[Levels, Levels]:
    """For each spin."""
    signs, found = _sublattice_signs(theory), []
    whole = None if signs is None else _mirrored_states(theory, signs)
    for spin, count in enumerate(theory.numbers or ()):
        given, multiplets = theory.ensemble.orbitals, _multiplets(theory, spin)
        filled = np.array(given[spin] if given else range(count), dtype=int)
        layer = min(2 * layer_size(count, theory.dim), _MOST_MOVED)
        # The rivals take whole multiplets, where that is not too many.
        ends = np.cumsum([len(own) for own in multiplets])
        end = int(ends[min(int(np.searchsorted(ends, count + layer)), len(ends) - 1)])
        spare = np.setdiff1d(np.arange(end), filled)[: _MOST_MOVED * (count > 0)]
        places = np.append(filled, spare)
        needed = multiplets[: np.searchsorted(ends, places.max(initial=0), side="right") + 1]
        order = -1 if spin and theory.on_site_coupling > 0 else 1
        states = (
            whole[spin]
            if whole
            else np.hstack([_multiplet_states(theory, spin, own)[:, ::order] for own in needed])
        )
        energies = theory.energies[spin][np.concatenate(needed)[places]]
        found.append(Levels(places, energies, states[:, places], count, min(count, _MOST_MOVED)))
    return found[0], found[1]


def has_rivals(theory: Theory) -> bool:
    """Whether Φ may lack the ground state, or hold others that lie very near it.

    Without a sign problem it has an overlap with the ground state (Lieb, PRL 62, 1201), and a
    full multiplet shares its symmetry with no other low state.
    """
    numbers = theory.numbers or (0, 0)
    if theory.ensemble.orbitals:
        return True
    if not theory.on_site_coupling or {0, theory.modes} & {*numbers}:
        return False
    closed = numbers[0] in np.cumsum([len(own) for own in _multiplets(theory, 0)])
    return not (closed and Symmetry.POSITIVE in find_symmetries(theory))


def moves_together(theory: Theory) -> bool:
    """Whether some rivals have the same move made in both spins, as a pair would."""
    up, down = trial_levels(theory)
    return (up.filled, up.spare) == (down.filled, down.spare)


def rival_orbitals(theory: Theory) -> list[list[list[int]]]:
    """The `ensemble.orbitals` of each rival: up moved, down moved, and then both."""
    levels = trial_levels(theory)
    plain = [own.places[: own.filled].tolist() for own in levels]
    up, down = (
        [
            sorted([*kept[:i], *kept[i + 1 :], int(new)])
            for new in own.places[own.filled :]
            for i in range(own.filled - own.movable, own.filled)
        ]
        for own, kept in zip(levels, plain, strict=True)
    )
    both = list(map(list, zip(up, down, strict=True))) if moves_together(theory) else []
    return [*([own, plain[1]] for own in up), *([plain[0], own] for own in down), *both]
