"""The cost of `spectrum --count 12` on the paper's lattice."""

from typing import Any

from hpcfermi.bench.tools import paper_job, timed
from hpcfermi.machine.resources import unit_seconds
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.spectra.groups import spectrum_engine
from hpcfermi.spectra.spectrum import compute_spectra
from hpcfermi.theory.symmetry import find_symmetries

_COUNT = 12


def measure_spectra(comm: Any) -> dict[str, float]:
    """Both species of a hot field, from the job to the checked pairing, on the ranks of `comm`.

    All ranks of the job must have loaded SLEPc, with `slepc()`, and hold BLAS to one thread.
    """
    job = paper_job({"run.start": "hot"})
    field = start_chain(job, 0).field

    def spectra() -> None:
        engine = spectrum_engine(job, comm)
        compute_spectra(engine, field, _COUNT).as_json(find_symmetries(engine.theory))

    before = unit_seconds()
    seconds, _ = timed(spectra)
    return {"seconds": seconds, "units": 2 * seconds / (before + unit_seconds())}
