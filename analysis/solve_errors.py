"""Whether the one error of `hpcfermi solve` is honest, on gases whose values are known.

.venv/bin/python -m analysis.solve_errors runs/errors

Whoever changes the error's model by what this shows must change SEED, which draws other gases.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import scipy.optimize

import hpcfermi
from analysis import bethe
from hpcfermi.closed_forms.virial import in_continuum
from hpcfermi.continuum.gas import WAVELENGTH, Gas, stated_gases
from hpcfermi.continuum.models import guessed_mu
from hpcfermi.continuum.state import RESULTS, as_state, free_gas
from hpcfermi.machine.world import world
from hpcfermi.support.arrays import Array

SEED = 1
# The most that one gas may take.
_SECONDS = 120
# What the interaction adds to b₃, b₄ and b₅ at unitarity (Liu, Hu and Drummond; Hou and Drut).
_UNITARY = {3: -0.29095 - 3**-2.5, 4: 0.062, 5: 0.078}


class Case(NamedTuple):
    """A gas, and the accuracy to solve it to."""

    kind: str
    keys: dict[str, Any]
    accuracy: float


def cases() -> Iterator[Case]:
    """The virial series is taken where it leaves out about a quarter of the accuracy, or less."""
    random = np.random.default_rng(SEED)

    def drawn(kind: str, count: int, dim: int, accuracy: float, **ranges: Any) -> Iterator[Case]:
        for _ in range(count):
            keys = {key: round(random.uniform(*ends), 2) for key, ends in ranges.items()}
            yield Case(kind, {"dim": dim} | keys, accuracy)

    line, virial = "the gas on a line", "the virial series"
    yield from drawn(line, 5, 1, 0.003, beta_mu=(-1, 5), lambda_over_a=(-5, -0.5))
    yield from drawn(line, 5, 1, 0.006, beta_mu=(-1, 5), lambda_over_a=(0.5, 3.5))
    yield from drawn(line, 3, 1, 0.01, t_over_t_fermi=(0.2, 2), inverse_kfa=(-1.5, -0.2))
    yield from drawn(line, 3, 1, 0.005, t_over_t_fermi=(0.2, 1.5), inverse_kfa=(0.2, 0.6))
    yield from drawn(virial, 4, 2, 0.02, beta_mu=(-2.9, -2.5), beta_binding=(0.01, 0.15))
    yield from drawn(virial, 3, 3, 0.025, beta_mu=(-1.8, -1.1), lambda_over_a=(0, 0))
    yield from drawn(virial, 3, 3, 0.02, beta_mu=(-2.5, -2), lambda_over_a=(-4, -0.5))
    yield from drawn("molecules", 2, 1, 0.04, beta_mu=(-3.6, -3.2), beta_binding=(4, 5))
    yield from drawn("molecules", 1, 1, 0.015, t_over_t_fermi=(1, 2), inverse_kfa=(2.3, 2.8))
    yield from drawn("molecules", 1, 2, 0.1, beta_mu=(-4.6, -4.4), beta_binding=(3.8, 4.2))
    for dim, absent in ((1, 0), (2, 0), (3, -math.inf)):
        for case in drawn("free fermions", 1, dim, 0.005, beta_mu=(-2, 4)):
            yield case._replace(keys=case.keys | {"lambda_over_a": absent})


def _per_volume(gas: Gas, mu: float) -> Array:
    """The values of `MEASURED`; NaN where they are not known well enough."""
    if gas.dim == 1 and not gas.is_free:
        return np.array(bethe.per_volume(mu, float(gas.length)))
    free, z = free_gas(gas.dim, mu), math.exp(mu)
    found = np.array([free.density, free.energy, 0, free.response, free.response])
    if gas.is_free:
        return found
    pair = in_continuum(gas.dim, 1.0, 1.0, gas.strength, True)
    found += z**2 * np.array([2 * pair.log_z, pair.energy, math.nan, 4 * pair.log_z, 0])
    if gas.inverse_length == 0:
        for n, added in _UNITARY.items():
            found += 2 * added * z**n / WAVELENGTH**3 * np.array([n, 1.5, 0, n * n, math.nan])
    elif gas.binding < 1:
        # The third order, as far as it is Pauli's blocking of the second: all of a weak coupling's.
        blocked = np.array([3 * pair.log_z, pair.energy, 0, 9 * pair.log_z, pair.log_z])
        found -= 2 ** (1 - gas.dim / 2) * z**3 * blocked
    return found


def exact_results(gas: Gas) -> dict[str, float]:
    """Those of the `RESULTS` that are known. Only an interacting line may have a given density."""
    mu = gas.mu
    if gas.density:
        target = math.log(gas.density)
        mu = scipy.optimize.newton(
            lambda x: math.log(bethe.density(x, float(gas.length))) - target,
            guessed_mu(gas, gas.density),
            tol=1e-5,
        )
    assert mu is not None
    state = as_state(mu, _per_volume(gas, mu))
    values = {name: result.value(gas, state) for name, result in RESULTS.items()}
    return {name: value for name, value in values.items() if math.isfinite(value)}


def pulls(case: Case, directory: Path) -> tuple[float, list[float], int]:
    """In errors, how far off the goal and each reliable result is; and how many are marked."""
    found = hpcfermi.solve(case.keys, directory, case.accuracy, time=_SECONDS, seed=SEED)
    exact, results = exact_results(stated_gases({"gas": case.keys})[0]), found["observables"]
    off = {
        name: (own["value"] - exact[name]) / own["error"]
        for name, own in results.items()
        if name in exact and own["error"]
    }
    reliable = [off[name] for name in off if results[name]["reliable"]]
    return off[found["of"]], reliable, len(off) - len(reliable)


def _row(kind: str, found: list[tuple[float, list[float], int]]) -> str:
    goals, results = [own[0] for own in found], [pull for own in found for pull in own[1]]
    cells = [
        f"{len(own)} | {math.sqrt(np.mean(np.square(own))):.2f} | {np.abs(own).max():.1f}"
        for own in (goals, results)
    ]
    return f"| {kind} | {' | '.join(cells)} | {sum(own[2] for own in found)} |"


@click.command()
@click.argument("directory", type=click.Path(path_type=Path))
def main(directory: Path) -> None:
    """Solve each gas in DIRECTORY, and print the table of docs/validation.md."""
    found: dict[str, list[tuple[float, list[float], int]]] = {}
    for index, case in enumerate(cases()):
        found.setdefault(case.kind, []).append(pulls(case, directory / str(index)))
    found["all"] = [own for kind in found.values() for own in kind]
    if world().rank == 0:
        print("| gases | solves | rms pull | largest | results | rms pull | largest | marked |")
        print("|---" * 8 + "|", *(_row(*own) for own in found.items()), sep="\n")


if __name__ == "__main__":
    main()
