"""What `hpcfermi dynamics` is asked, and the document that it answers with."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.dynamics.band import CONFIDENCE
from hpcfermi.dynamics.momenta import Line
from hpcfermi.dynamics.source import Source
from hpcfermi.dynamics.spectrum import Continuation, Spectrum, frequencies
from hpcfermi.model.cautions import cautions
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, listed, warning

_MANY_FREQUENCIES, _MOST_FREQUENCIES = 120, 5000


@dataclass(frozen=True)
class Request:
    """One of `KINDS`. Whatever else is left out is chosen from the data."""

    name: str
    index: tuple[int, ...] | None = None
    momentum: Array | None = None
    width: float | None = None
    omega: Array | None = None

    def __post_init__(self) -> None:
        if self.index is not None and self.momentum is not None:
            raise InputError("--momentum: cannot go with --index; choose one")
        if self.width is not None and not 0 < self.width < math.inf:
            raise InputError(f"--width {self.width:g}: give an energy above 0, or leave it out")
        if self.omega is not None and not (
            0 < len(self.omega) <= _MOST_FREQUENCIES and np.isfinite(self.omega).all()
        ):
            raise InputError(f"omega: give from 1 to {_MOST_FREQUENCIES} finite frequencies")


class Dispersion(NamedTuple):
    """The spectra along a line of momenta, at common frequencies; None where one is refused."""

    line: Line
    omega: Array
    spectra: list[Spectrum | None]
    findings: list[Finding]


class Answer:
    """The spectrum that was asked for."""

    def __init__(self, run: Reliability, request: Request) -> None:
        self.run, self.request, self.source = run, request, Source(run, request.name)
        self.entry = self._entry()
        self._continuation = own = Continuation(self.source.correlator([self.entry or 0]))
        width, omega = request.width, request.omega
        self.spectrum = own.finest(omega) if width is None else own.at(width, omega)

    @property
    def findings(self) -> list[Finding]:
        """The doubts about the band itself."""
        # Frequencies of the caller's choice may miss the peak, which sets the scale.
        if self.request.omega is not None or self.spectrum.is_resolved:
            return []
        reason = f"the data do not resolve the width {self.spectrum.width:g}: the band holds, "
        reason += "but `best` is one shape among many"
        cure = "leave out the width, or " * bool(self.request.width) + "raise run.sweeps"
        return [warning("unresolved", reason, cure, [self.request.name], "; ")]

    def document(self, *more: Finding) -> dict[str, Any]:
        """With arrays for the frequencies and the band."""
        source, spectrum, region = self.source, self.spectrum, self._continuation.region
        ensemble, momenta = self.run.ensemble, source.momenta
        return {
            "observable": source.name,
            "meaning": f"{source.kind.label}, {source.kind.symbol}",
            "index": self.entry,
            "momentum": momenta.vectors[self.entry].tolist() if momenta else None,
            "k_fermi": momenta.k_fermi if momenta else None,
            "temperature": ensemble.job.time.temperature,
            "chemical_potential": source.chemical_potential,
            "confidence": CONFIDENCE,
            "width": spectrum.width,
            **{name: getattr(spectrum, name) for name in ("omega", "low", "high", "best")},
            "fit": {
                "chi_squared": spectrum.chi_squared,
                "limit": spectrum.limit,
                "times": region.times,
                "bins": region.bins,
            },
        } | listed([*ensemble.findings, *self.findings, *more, *cautions(ensemble.job)])

    def dispersion(self) -> Dispersion:
        """The same spectrum at the same width, over the momenta that are worth drawing."""
        assert self.source.momenta
        line, width = self.source.momenta.line(), self.spectrum.width
        found: list[Continuation | None] = []
        refusals = []
        for members in line.members:
            try:
                found.append(Continuation(self.source.correlator(members)))
            except InputError as refusal:
                found.append(None)
                refusals.append(refusal)
        if (omega := self.request.omega) is None:
            ends = [own.extent for own in (self._continuation, *found) if own]
            omega = frequencies(np.min(ends), np.max(ends), width)
            # A map needs no smooth curves, and has many of them to find.
            omega = omega[:: 2 if len(omega) > _MANY_FREQUENCIES else 1]
        reason = f"{len(refusals)} of the {len(found)} momenta in the figure are left blank"
        doubts = [warning("blank", reason, str(own), link="; first, ") for own in refusals[:1]]
        spectra = [own.at(width, omega) if own else None for own in found]
        return Dispersion(line, omega, spectra, doubts)

    def _entry(self) -> int | None:
        request, momenta = self.request, self.source.momenta
        if momenta is None:
            if request.index not in (None, (0,)) or request.momentum is not None:
                raise InputError(
                    f"{request.name}: has no momenta; leave out --index and --momentum"
                )
            return None
        if request.index is not None:
            return momenta.at_index(request.index)
        if request.momentum is not None:
            return momenta.nearest(request.momentum)
        return self.source.usual_entry()
