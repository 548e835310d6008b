"""The parts of `hpcfermi bench`, and the order in which they run."""

from typing import Any

from hpcfermi.bench.one_chain import measure_one_chain
from hpcfermi.bench.parallel import measure_parallel
from hpcfermi.bench.scaling import measure_low_rank_scaling, measure_scaling
from hpcfermi.bench.spectra import measure_spectra
from hpcfermi.bench.tools import first_ranks
from hpcfermi.bench.updates import benchmark_jobs, measure_chain, single_units, startup_seconds
from hpcfermi.engines.petsc.library import MissingLibraryError, slepc
from hpcfermi.machine.resources import threads_at_most, unit_seconds
from hpcfermi.machine.world import say
from hpcfermi.support.errors import InputError

# In this order, since the first measures memory, and must find none left in use.
_ON_TWO_RANKS = {"parallel": measure_parallel, "one-chain": measure_one_chain}
_ON_ONE_CORE = [*benchmark_jobs(), "single", "startup"]
_SERIES = {"scaling": measure_scaling, "low-rank-scaling": measure_low_rank_scaling}
PARTS = [*_ON_ONE_CORE, "spectrum", *_ON_TWO_RANKS, *_SERIES]


def run_benchmarks(comm: Any, parts: tuple[str, ...], sweeps: int) -> dict[str, Any]:
    """Measure these parts; with none named, the usual ones. Collective."""
    parts = parts or _possible_parts(comm)
    on_two = [part for part in _ON_TWO_RANKS if part in parts]
    if on_two and comm.size < 2:
        raise InputError(f"--only {on_two[0]}: needs two ranks; start it with mpirun -n 2")
    with threads_at_most(1):
        result = {part.replace("-", "_"): _ON_TWO_RANKS[part](comm) for part in on_two}
        if "spectrum" in parts:
            slepc()
            say("timing the spectra of one field")
            result["spectrum"] = first_ranks(comm, 1, measure_spectra)
        result |= first_ranks(comm, 1, lambda _: _on_one_core(parts, sweeps))
    return result


def _possible_parts(comm: Any) -> tuple[str, ...]:
    """All that the ranks and the libraries allow, but the two series."""
    try:
        slepc()
    except MissingLibraryError:
        return tuple(_ON_ONE_CORE)
    return (*_ON_ONE_CORE, "spectrum", *(_ON_TWO_RANKS if comm.size > 1 else ()))


def _on_one_core(parts: tuple[str, ...], sweeps: int) -> dict[str, Any]:
    """The parts that one rank measures while the others sleep."""
    jobs = benchmark_jobs()
    result: dict[str, Any] = {"unit_seconds": unit_seconds(), "jobs": {}}
    for name in filter(parts.__contains__, jobs):
        say(f"timing {name}")
        result["jobs"][name] = measure_chain(jobs[name], sweeps)
    if "single" in parts:
        say("timing one flip of the paper's method")
        result["single_units_per_sweep"] = single = single_units(jobs["paper"])
        for name, row in result["jobs"].items():
            # Generous to `single`, whose every sweep is taken to be independent.
            if name.startswith("paper"):
                row["ratio_to_single"] = single / row["units_per_sample"]
    if "startup" in parts:
        result["startup_seconds"] = startup_seconds()
    for name in filter(parts.__contains__, _SERIES):
        result["scaling"] = result.get("scaling", {}) | _SERIES[name]()
    return result
