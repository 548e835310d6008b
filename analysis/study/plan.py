"""The runs of the study: for each question, its series of points. These have small boxes."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from . import liquid_plan, pairing
from .sampling import Point

# One spin's density of states per volume, in the study's units p_F = E_F = 1.
N0 = 1 / (4 * math.pi)
WEIGHTS: dict[str, dict[str, str]] = {
    "abs": {},
    "abs-real": {"ensemble.weight": "abs-real"},
    "symmetrized": {"ensemble.vertex": "symmetrized"},
    "patch": {"ensemble.vertex": "patch"},
    "no-scattering": {"ensemble.vertex": "no-scattering"},
    "spin": {"field.channel": "spin"},
}
CHANNELS: dict[str, dict[str, str]] = {
    "spin": {},
    "charge": {"field.channel": "charge"},
    "shifted": {"field.channel": "charge", "field.distribution": "gaussian", "field.shift": "auto"},
}
# The full theory and the shells, by Λ/p_F. With its c, μ = 1 + u/(1 + cu) keeps a theory near the
# density of the free gas at every coupling u = gN₀; the results hold the density that it had.
THEORIES = {"full": 0.8, "0.7": 0.27, "0.5": 0.15, "0.3": 0.0}
# For each channel, a coupling at which the phase of jobs/study/shell.toml has begun to fall.
ANCHORS = {"spin": 0.75, "charge": 0.01, "shifted": 0.35}
# Couplings at which three theories have nearly the same `dm_dh` at T = 0.2.
MATCHED = {"full": 0.6, "0.5": 0.45, "0.3": 0.52}
TIME_STEP = 0.25
# The cases of jobs/study/weights-exact.toml, from the easiest to the hardest.
EXACT_CASES: dict[str, dict[str, float]] = {
    "weak": {"field.coupling": 0.0625, "time.temperature": 1, "time.slices": 8},
    "warm": {"field.coupling": 0.25, "time.temperature": 1, "time.slices": 8},
    "cold": {"field.coupling": 0.25},
    "strong": {"field.coupling": 1},
}
# A box of 101 particles. The full theory's k_c grows by 2% with it.
LARGE_BOX: dict[str, dict[str, float]] = {
    "full": {"fermions.spacing": 0.25, "fermions.sites": 15},
    "0.5": {"fermions.spacing": 0.25},
}
LINE_MUS = (-1, -0.5, 0, 0.5, 1, 1.5, 2)
# Where a shell's sign begins to fall, `auto` can leave a chain with `segment`, which hardly moves.
_SLICE = {"run.update": "slice"}
WINDOWS = ("exact", "nearest", "disc")


def gas(theory: str, coupling: float, temperature: float = 0.2) -> tuple[str, dict[str, Any]]:
    """The job file and the settings of one of THEORIES."""
    settings = {
        "field.contact_coupling": coupling / N0,
        "fermions.mu": 1 + coupling / (1 + THEORIES[theory] * coupling),
        "time.temperature": temperature,
        "time.slices": round(1 / (temperature * TIME_STEP)),
    }
    if theory == "full":
        return "study/full", settings
    return "study/shell", settings | {"fermions.cutoff": float(theory)}


def phase_point(
    name: str, place: tuple[str, dict[str, Any]], channel: str, sweeps: int, **keys: Any
) -> Point:
    """A run that measures only the phase, which it can bound where all else is lost."""
    job, settings = place
    return Point(name, job, settings | CHANNELS[channel] | {"run.measure": "phase"} | keys, sweeps)


def question_a() -> Iterator[Point]:
    """App. B of the paper at full size."""
    for scheme, sweeps in (("forward", 200), ("split", 90)):
        for start in ("hot", "cold"):
            settings: dict[str, Any] = {"time.scheme": scheme, "run.start": start}
            yield Point(f"a/{scheme}/{start}", "paper", settings | {"run.audit": False}, sweeps)
    # Here every step is an exact Metropolis step, and the last field is audited.
    settings = {"run.update": "slice", "run.chains": 1, "run.thermalize": 8}
    yield Point("a/slice/cold", "paper", settings, 90)


def _variations(channel: str) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """For question b: the parameter that varies, its value, and the keys that this takes."""
    yield "anchor", 0, {}
    for temperature, slices in ((1 / 3, 12), (0.25, 16), (1 / 7, 28)):
        yield "temperature", slices, {"time.temperature": temperature, "time.slices": slices}
    for theory in ("0.3", "0.7"):
        yield "cutoff", theory, gas(theory, ANCHORS[channel])[1]
    for spacing in (0.45, 0.28, 0.24, 0.2):
        yield "volume", spacing, {"fermions.spacing": spacing}
    for slices in (10, 40, 80):
        yield "step", slices, {"time.slices": slices}
    for sites in (9, 13, 25):
        yield "field", sites, {"field.sites": sites}


def question_b() -> Iterator[Point]:
    """The shell's phase along each parameter but the coupling, which question d varies."""
    for channel, coupling in ANCHORS.items():
        sweeps = {"spin": 600, "charge": 400, "shifted": 700}[channel]
        for series, value, keys in _variations(channel):
            name = f"b/{channel}-{series}/{value}"
            keys |= _SLICE if channel == "spin" else {}
            yield phase_point(name, gas("0.5", coupling), channel, sweeps, **keys)


def polar(steps: int) -> dict[str, Any]:
    """The polar lattice with p_F/δp = `steps`, which is odd, and its edge at 0.5 p_F."""
    return {
        "fermions.spacing": 1 / steps,
        "fermions.n_radial": steps // 2,
        "fermions.n_directions": 2 * round(math.pi * steps),
    }


def question_c() -> Iterator[Point]:
    """The positive weights."""
    settings: dict[str, Any]
    for name, weight in WEIGHTS.items():
        for case, keys in EXACT_CASES.items():
            yield Point(f"c/exact-{name}/{case}", "study/weights-exact", weight | keys, 2000)
    for name, weight in WEIGHTS.items():
        for coupling in (0.04, 0.16):
            settings = weight | {"field.contact_coupling": coupling / N0, "run.measure": "basic"}
            yield Point(f"c/{name}/{coupling}", "study/weights", settings, 600)
    # The paper's limit: δp, Λ and the thermal momentum shrink together against p_F.
    for spacing in (0.4, 0.2, 0.1, 0.05):
        thin: dict[str, Any] = {"fermions.spacing": spacing, "time.temperature": spacing}
        thin |= {"fermions.n_directions": 2 * round(math.pi / spacing), "field.window": "nearest"}
        yield Point(f"c/thin/{spacing}", "study/weights", WEIGHTS["symmetrized"] | thin, 100)


def spin_point(name: str, theory: str, coupling: float, sweeps: int, **keys: Any) -> Point:
    """A run of one of THEORIES in the spin channel."""
    job, settings = gas(theory, coupling)
    mixing = _SLICE if theory != "full" and coupling >= 0.6 else {}
    return Point(name, job, settings | mixing | keys, sweeps)


def _spin_ladders() -> Iterator[Point]:
    """Each theory along the coupling: as usual, with finer time steps, and in a larger box."""
    ladders = {
        "full": ((0.6, 0.8, 1.0, 1.15, 1.3, 1.5), 900),
        "0.7": ((0.55, 0.6, 0.65, 0.7, 0.75), 400),
        "0.5": ((0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9), 600),
        "0.3": ((0.55, 0.7, 0.9, 1.1, 1.2, 1.3, 1.5), 600),
    }
    for theory, (couplings, sweeps) in ladders.items():
        for coupling in couplings:
            yield spin_point(f"d/spin-{theory}/{coupling}", theory, coupling, sweeps)
    fine = {
        "full": ((1.0, 1.15, 1.3), {40: 1000, 80: 800}),
        "0.7": ((0.6, 0.65, 0.7), {40: 400}),
        "0.5": ((0.7, 0.75, 0.8), {40: 1000, 80: 800}),
        "0.3": ((0.9, 1.0, 1.1), {40: 700, 80: 700}),
    }
    for theory, (couplings, lengths) in fine.items():
        for coupling, (slices, sweeps) in itertools.product(couplings, lengths.items()):
            name = f"d/fine-{theory}/{coupling}-{slices}"
            yield spin_point(name, theory, coupling, sweeps, **{"time.slices": slices})
    large = {"full": ((1.0, 1.2, 1.4), 450), "0.5": ((0.7, 0.77, 0.84), 700)}
    for theory, (couplings, sweeps) in large.items():
        for coupling in couplings:
            name = f"d/large-{theory}/{coupling}"
            yield spin_point(name, theory, coupling, sweeps, **LARGE_BOX[theory])


def _complex_ladders() -> Iterator[Point]:
    """The theories along the coupling in the charge channel, with and without the shift."""
    ladders = {
        ("shifted", "full"): (0.1, 0.16, 0.22),
        ("shifted", "0.5"): (0.2, 0.35, 0.5, 0.58, 0.65, 0.8),
        ("shifted", "0.3"): (0.35, 0.55, 0.8, 1.1, 1.3),
        ("charge", "full"): (0.001, 0.002, 0.004),
        ("charge", "0.5"): (0.003, 0.01, 0.02, 0.03, 0.045, 0.1),
    }
    for (channel, theory), couplings in ladders.items():
        # On the full theory `auto` takes `site`, which is dearer with a complex field.
        keys = {"run.update": "segment", "run.thermalize": 20} if theory == "full" else {}
        sweeps = 240 if theory == "full" else 1500 if channel == "charge" else 600
        for coupling in couplings:
            name, place = f"d/{channel}-{theory}/{coupling}", gas(theory, coupling)
            yield phase_point(name, place, channel, sweeps, **keys)


def question_d() -> Iterator[Point]:
    """The full theory and the shells along the coupling, and then along the temperature."""
    yield from _spin_ladders()
    yield from _complex_ladders()
    for theory, coupling in MATCHED.items():
        for slices in (30, 40, 50, 60, 70) if theory == "0.3" else (30, 40, 50, 60):
            job, settings = gas(theory, coupling, 1 / (slices * TIME_STEP))
            settings |= _SLICE if theory != "full" else {}
            yield Point(f"d/cold-{theory}/{slices}", job, settings, 450)


def question_e() -> Iterator[Point]:
    """The weak end of the ladders of question d, and other time steps there."""
    steps = {"full": (0.4, 0.6), "0.7": (0.4, 0.55), "0.5": (0.35, 0.5), "0.3": (0.4, 0.55)}
    for theory, (weak, strong) in steps.items():
        for coupling in (0.1, 0.2, weak):
            yield spin_point(f"e/weak-{theory}/{coupling}", theory, coupling, 600)
        for slices in (12, 40):
            name = f"e/step-{theory}/{strong}-{slices}"
            yield spin_point(name, theory, strong, 600, **{"time.slices": slices})


def question_f() -> Iterator[Point]:
    """The polar lattice beside the Cartesian one."""
    for steps in (3, 5, 7):
        measure = {"run.measure": "all" if steps < 7 else "basic", "run.chains": 1}
        for window in WINDOWS:
            settings = polar(steps) | {"field.window": window}
            yield Point(f"f/{window}/{steps}", "study/polar", settings | measure, 260)
        settings = {"fermions.spacing": 1 / steps, "time.slices": 12}
        yield Point(f"f/cartesian/{steps}", "study/shell", settings | measure, 260)


def line() -> Iterator[Point]:
    """The gas in one dimension against μ, on two lattices with two time steps each."""
    for mu in LINE_MUS:
        for sites, slices in ((17, 22), (17, 44), (25, 48), (25, 96)):
            settings = {"fermions.mu": mu, "fermions.spacing": 0.35, "fermions.sites": sites}
            settings |= {"time.slices": slices, "run.chains": 2, "run.thermalize": 20}
            name = f"line/{mu}/{sites}-{slices}"
            yield Point(name, "gas-1d", settings | {"run.audit": False}, 200)


QUESTIONS: dict[str, Callable[[], Iterator[Point]]] = {
    "a": question_a,
    "b": question_b,
    "c": question_c,
    "d": question_d,
    "e": question_e,
    "f": question_f,
    "line": line,
    **liquid_plan.QUESTIONS,
    "pairing": pairing.plan,
}
