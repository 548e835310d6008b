"""A stored run, for notebooks and scripts."""

import os
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.api.arguments import as_integer, as_integers, as_number, as_numbers, as_path
from hpcfermi.dynamics.answer import Answer, Request
from hpcfermi.observables.own import OWN
from hpcfermi.stats.ensemble import Ensemble, open_ensemble
from hpcfermi.stats.export import export_bins
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.spectra import SPECTRA, read_spectra
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, in_one_line, plain


class Run:
    """The measurements of a stored run, as `load_run` and `run` return them.

    If sweeps are left out, as those of a damaged file are, values come with a RuntimeWarning.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble

    @property
    def job(self) -> dict[str, dict[str, Any]]:
        """The resolved job's tables."""
        return self._ensemble.job.tables()

    def summary(self) -> dict[str, Any]:
        """What `hpcfermi analyze --json` prints, less the observables that are arrays."""
        return plain(summarize(self._ensemble))

    def observable(self, name: str, index: Any = None) -> Any:
        """A reweighted observable as a pyerrors.Obs, its error already estimated.

        An array observable gives an array of them, or with `index` the mean of those selected.
        Where the summary calls the value not reliable, there is a RuntimeWarning.
        """
        self._require_measurements()
        reliability, functions = self._reliability, self._ensemble.function_names()
        if name in reliability.numbers and index is None:
            entries = [number := reliability.numbers[name]]
            # A copy, so that the caller may change it or estimate its error another way.
            result = _with_error(name, number.quantity + 0)
            if unseen := reliability.evidence.sign_error(name, number.estimate.value):
                result = _with_error(name, result + self._ensemble.unseen_signs(unseen))
        elif name in functions:
            shape, entry = self._ensemble.observables[name].shape, reliability.entries(name)
            entries = [entry(place) for place in (np.ndindex(shape) if index is None else [index])]
            found = [_with_error(name, e.quantity) for e in entries]
            result = np.array(found, dtype=object).reshape(shape) if index is None else found[0]
        else:
            self._ensemble.refuse_left_out(name)
            scalars = [] if name in reliability.numbers else reliability.numbers
            choices = ", ".join([*scalars, *functions])
            raise InputError(f"{name}: not measured in this form; choose from {choices}")
        if not all(e.reliable for e in entries):
            reasons = in_one_line(reliability.reasons(name, entries))
            warnings.warn(f"{name} is not reliable: {reasons}", RuntimeWarning, stacklevel=2)
        return result

    def bins(self, name: str, count: int = 32) -> dict[str, Array]:
        """An observable in so many bins over all chains, as other programs want it.

        The result has `bins` of shape (count, *shape), their `mean`, its `error`, and unless that
        is huge its `covariance` between all entries in C order. `green_function` has one covariance
        between its times for each mode, and also `times` and `momenta`; at fixed μ it lacks τ = β.
        A doubt gives a RuntimeWarning.
        """
        self._require_measurements()
        arrays, doubts = export_bins(self._reliability, name, as_integer("count", count))
        for doubt in doubts:
            warnings.warn(f"{name}: {doubt}", RuntimeWarning, stacklevel=2)
        return arrays

    def dynamics(
        self,
        observable: str = "green_function",
        index: Any = None,
        width: float | None = None,
        *,
        momentum: Any = None,
        omega: Any = None,
        figures: str | os.PathLike[str] | None = None,
        format: str = "png",
    ) -> dict[str, Any]:
        """The spectrum of a correlator under a Gaussian, as `hpcfermi dynamics --json` prints it.

        At the frequencies `omega`, the arrays `low` and `high` hold it with 95% confidence, and
        `best` is one smooth estimate. `index` or `momentum` selects a mode or a wave vector.
        `width` is the Gaussian's standard deviation, by default the finest that the data resolve.
        `figures` names a directory to draw into. Data that cannot be trusted raise InputError.
        """
        self._require_measurements()
        request = Request(
            observable,
            None if index is None else as_integers("index", index),
            None if momentum is None else as_numbers("momentum", momentum),
            as_number("width", width),
            None if omega is None else as_numbers("omega", omega),
        )
        answer = Answer(self._reliability, request)
        paths: list[str] = []
        doubts: list[Finding] = []
        if figures is not None:
            # Only a caller who draws waits for the plotting library.
            from hpcfermi.report.dynamics_figures import write_dynamics_figures

            paths, doubts = write_dynamics_figures(answer, as_path("figures", figures), format)
        for doubt in (*answer.findings, *doubts):
            warnings.warn(str(doubt), RuntimeWarning, stacklevel=2)
        return plain(answer.document(*doubts)) | {"figures": paths}

    def series(self, name: str) -> list[Array]:
        """A stored series, one array for each chain; NaN where it was not measured.

        Where an array was stored in bins, each sweep has the mean of its bin.
        """
        self._require_measurements()
        known = {stored.removeprefix(OWN): stored for stored in self._ensemble.shapes}
        if name not in known:
            raise InputError(f"{name}: not stored; choose from {', '.join(known)}")
        return [chain.copy() for chain in self._ensemble.chains(known[name])]

    def spectra(self) -> list[dict[str, Any]]:
        """What `hpcfermi spectrum DIR` stored, one entry for each configuration."""
        return [e for run in self._ensemble.runs for e in read_spectra(run.directory / SPECTRA)]

    def _require_measurements(self) -> None:
        """Also tells the caller of a public method what they lack."""
        self._ensemble.require_measurements()
        for finding in self._ensemble.findings:
            warnings.warn(str(finding), RuntimeWarning, stacklevel=3)

    @cached_property
    def _reliability(self) -> Reliability:
        return Reliability(self._ensemble)


def _with_error(name: str, quantity: Any) -> Any:
    if estimate(quantity).error is None:
        raise InputError(f"{name}: the run is too short or too noisy for an error; see summary()")
    return quantity


def load_run(*directories: str | os.PathLike[str], skip: int = 0) -> Run:
    """Open a run, or pool several of the same physics, without each chain's first `skip` sweeps."""
    if not directories:
        raise InputError("load_run: give at least one directory")
    cure = "to pool a list of runs, write load_run(*directories)"
    paths = [as_path("load_run", directory, cure) for directory in directories]
    return Run(open_ensemble(paths, as_integer("skip", skip, 0)))
