"""The runs on a thin shell. A box is named by its steps s = p_F/δp, and holds 2πs² particles."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import scipy.special

from .sampling import Point

# One spin's density of states per volume by the dimension, in the study's units p_F = E_F = 1.
STATES = {2: 1 / (4 * math.pi), 3: 1 / (4 * math.pi**2)}
SHIFTED = {"field.channel": "charge", "field.distribution": "gaussian", "field.shift": "auto"}
_SLICE, _SEGMENT = {"run.update": "slice"}, {"run.update": "segment"}
_CORRELATORS = {"run.measure": "all", "run.wave_vectors": "axis"}
# These runs are dear, so one that is too short grows in small steps.
_GROWTH = 1.25


def shell(
    steps: int, coupling: float, width: float = 2, slices: int = 10, dim: int = 2
) -> dict[str, Any]:
    """The keys for T = 0.8 δp, Λ = `width`·δp and gN₀ = `coupling`."""
    return {
        "fermions.dim": dim,
        "fermions.spacing": 1 / steps,
        "fermions.cutoff": width / steps,
        "time.temperature": 0.8 / steps,
        "time.slices": slices,
        "field.contact_coupling": coupling / STATES[dim],
    }


def _point(name: str, keys: dict[str, Any], sweeps: int) -> Point:
    return Point(name, "study/liquid", keys, sweeps, _GROWTH)


def sign() -> Iterator[Point]:
    """The sign and the phase along the line, and at finer time steps."""
    spin = {
        6: ((0.2, 0.4, 0.55, 0.65, 0.75, 0.85), 400),
        12: ((0.2, 0.4, 0.55, 0.65, 0.75), 200),
        24: ((0.2, 0.4, 0.55, 0.65), 100),
        40: ((0.2, 0.4, 0.55), 80),
    }
    for steps, (couplings, sweeps) in spin.items():
        for u in couplings:
            update = _SLICE if u > 0.6 else _SEGMENT if u > 0.3 else {}
            # A small sign needs more samples.
            length = max(sweeps, 400 * (u > 0.7))
            yield _point(f"sign/spin-{u}/{steps}", shell(steps, u) | update, length)
    shifted = {6: ((0.2, 0.4, 0.55), 400), 12: ((0.2, 0.4), 250), 24: ((0.2, 0.4), 150)}
    for steps, (couplings, sweeps) in (shifted | {40: ((0.2, 0.4), 100)}).items():
        for u in couplings:
            yield _point(f"sign/shifted-{u}/{steps}", shell(steps, u) | SHIFTED, sweeps)
    for slices in (20, 40):
        for u, update in ((0.4, _SEGMENT), (0.65, _SLICE)):
            keys = shell(12, u, slices=slices) | update
            yield _point(f"sign/fine-spin-{u}/{slices}", keys, 120)
        keys = shell(12, 0.4, slices=slices) | SHIFTED
        yield _point(f"sign/fine-shifted-0.4/{slices}", keys, 200)


def sphere() -> Iterator[Point]:
    """The same line in three dimensions."""
    for steps in (3, 4):
        yield _point(f"sphere/spin-0.4/{steps}", shell(steps, 0.4, dim=3) | _SEGMENT, 80)
    for steps, sweeps in ((3, 80), (4, 200)):
        yield _point(f"sphere/shifted-0.2/{steps}", shell(steps, 0.2, dim=3) | SHIFTED, sweeps)


def cutoff() -> Iterator[Point]:
    """One box and temperature, with ever wider shells at one time step."""
    for width in (1, 1.5, 2, 3, 4):
        keys = shell(16, 0.3, width, slices=16) | _CORRELATORS
        yield _point(f"cutoff/0.3/{width}", keys, 80)


def landau() -> Iterator[Point]:
    """Landau's parameters along the coupling, and the energy at two other temperatures."""
    for u in (0.1, 0.2, 0.3, 0.4, 0.5):
        yield _point(f"landau/parameters/{u}", shell(12, u, 3, 15) | _CORRELATORS, 100)
    for slices in (12, 20):
        keys = shell(12, 0.4, 3, slices) | {"time.temperature": 1 / slices}
        yield _point(f"landau/heat-0.4/{slices}", keys, 200)


def surface_mean(length: float) -> float:
    """The mean of the screened Coulomb force v(q) between two points of the Fermi circle."""
    return float(2 / math.pi * scipy.special.ellipk(-4 * length**2))


def screened() -> Iterator[Point]:
    """The screened Coulomb force along p_F R: at fixed g, and at a fixed mean on the surface."""
    for series, lengths in (("forward", (0.5, 2, 8, 32)), ("mean", (0.5, 2, 8))):
        for length in lengths:
            keys = shell(12, 0.4 if series == "forward" else 0.2 / surface_mean(length)) | SHIFTED
            keys |= {"field.potential": "yukawa", "field.range": length}
            yield _point(f"range/{series}/{length}", keys, 150)


def own_physics() -> Iterator[Point]:
    """The paper's polar lattice along the line, with its full and its symmetrized vertex."""
    for steps in (4, 8, 16):
        keys: dict[str, Any] = {"fermions.spacing": 1 / steps, "fermions.n_radial": 2}
        keys |= {"fermions.n_directions": 2 * round(math.pi * steps), "field.window": "nearest"}
        keys |= {"time.temperature": 0.8 / steps, "time.slices": 10, "run.measure": "basic"}
        keys |= {"field.contact_coupling": 0.2 / STATES[2], "run.chains": 1}
        for channel in ("charge", "spin"):
            for vertex in ("full", "symmetrized"):
                own = {"field.channel": channel, "ensemble.vertex": vertex}
                own["ensemble.measured_vertex"] = "sampled"
                name = f"own/{channel}-{vertex}/{steps}"
                yield Point(name, "study/weights", keys | own, 120, _GROWTH)


def rates() -> Iterator[Point]:
    """The relaxation rates against the coupling, the cutoff, the time step and the temperature."""
    for u, sweeps in ((0.2, 1000), (0.4, 450), (0.6, 1000), (0.3, 600), (0.5, 450)):
        keys = shell(6, u, slices=12) | (_SLICE if u > 0.55 else _SEGMENT) | _CORRELATORS
        yield _point(f"rates/coupling/{u}", keys, sweeps)
    for steps, sweeps in ((4, 450), (8, 450), (12, 700)):
        keys = shell(steps, 0.4, slices=12) | _SEGMENT | _CORRELATORS
        yield _point(f"rates/temperature/{steps}", keys, sweeps)
    for width, sweeps in ((1, 1000), (3, 800), (4, 250)):
        keys = shell(6, 0.3, width, 12) | _SEGMENT | _CORRELATORS
        yield _point(f"rates/cutoff/{width}", keys, sweeps)
    yield _point("rates/step/24", shell(6, 0.4, slices=24) | _SEGMENT | _CORRELATORS, 400)


QUESTIONS: dict[str, Callable[[], Iterator[Point]]] = {
    "sign": sign,
    "sphere": sphere,
    "cutoff": cutoff,
    "landau": landau,
    "rates": rates,
    "range": screened,
    "own": own_physics,
}
