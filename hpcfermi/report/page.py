"""What a report says of a run or a scan, in reading order: physics, verdict, then diagnostics."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from hpcfermi.continuum.ledger import read_ledger
from hpcfermi.continuum.summary import solution, summarize_points
from hpcfermi.model.job import Job
from hpcfermi.observables.catalogue import FIELD_LABELS
from hpcfermi.report.chain_figures import chain_plots
from hpcfermi.report.fermion_figures import fermion_plots
from hpcfermi.report.labels import leading
from hpcfermi.report.scan_figures import curve_plots, trend_plots
from hpcfermi.report.scan_tables import (
    Table,
    observable_names,
    point_tables,
    state_table,
    trend_tables,
)
from hpcfermi.report.solve_figures import solve_plots
from hpcfermi.report.solve_tables import ERROR_NOTE, curve_table, lattice_table, result_table
from hpcfermi.report.spectrum_figures import spectrum_plots
from hpcfermi.report.style import Plot
from hpcfermi.report.tables import (
    OBSERVABLE_HEADINGS,
    TRANSPORT_HEADINGS,
    TRANSPORT_NOTE,
    observable_rows,
    run_rows,
    transport_rows,
)
from hpcfermi.report.verdict import Verdict, run_verdict, scan_verdict, solve_verdict
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.places import is_solve
from hpcfermi.storage.scans import is_scan
from hpcfermi.storage.spectra import SPECTRA, read_spectra
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, warning

# A string is a note on what comes before it.
Part: TypeAlias = Table | Plot | str

_ERRORS = "Errors are statistical, and one standard deviation."
_RUN_NOTE = (
    f"{_ERRORS} The systematic ones are those of free fermions on the same modes and in the same "
    "box, and of one pair on the same lattice. tau_int is the autocorrelation time in sweeps; "
    "independent samples have 0.5."
)
_SCAN_NOTE = (
    f"{_ERRORS} That of a limit also holds what the higher powers of its fit may add. A fit is "
    "rejected if its p is below 0.001."
)
_SIGN_TITLE = "The sign problem and the auxiliary field"
_SIGN_NOTE = (
    "The chains sample the auxiliary field σ with a positive weight W, and R is the true weight "
    "divided by W. An average phase of 1 means no sign problem; errors grow as its inverse."
)


@dataclass(frozen=True)
class Section:
    """What the page says of one directory. `system` names what was simulated, with its values."""

    title: str
    system: list[tuple[str, str]]
    verdict: Verdict
    results: list[Part]
    findings: list[Finding]
    diagnostics: list[Part]
    job_title: str
    # Its tables.
    job: Mapping[str, Any]

    @property
    def plots(self) -> list[Plot]:
        """All of them, in reading order."""
        return [part for part in (*self.results, *self.diagnostics) if isinstance(part, Plot)]


def build_section(directory: Path, skip: int, exclude: Sequence[str] = ()) -> Section:
    """The section of a run, a `solve`, or a scan less the points that `exclude` describes."""
    if is_solve(directory):
        return _solve_section(directory)
    if is_scan(directory):
        return _scan_section(directory, skip, exclude)
    return _run_section(directory, skip)


def _system(runs: Iterable[tuple[Job, float | None]]) -> list[tuple[str, str]]:
    """The physical parameters, each with the values that it takes among (job, measured density)."""
    taken: dict[str, list[Any]] = {}
    for job, density in runs:
        rows = [
            ("geometry", job.fermions.geometry),
            ("dimensions", job.theory.dim),
            ("temperature", job.time.temperature),
            *(own[:2] for own in job.geometry.scales(density).values()),
            ("modes", job.theory.modes),
            ("time slices", job.time.slices),
            ("the field couples to", job.field.channel),
        ]
        for label, value in rows:
            taken.setdefault(label, []).append(value)
    return [(label, _values(values)) for label, values in taken.items()]


def _values(values: Sequence[Any]) -> str:
    """A few values in full, and many numbers as their range."""
    numbers = sorted(value for value in values if not isinstance(value, str))
    texts = list(dict.fromkeys(f"{x:.4g}" if isinstance(x, float) else str(x) for x in numbers))
    shown = [f"{texts[0]} to {texts[-1]}"] if len(texts) > 3 else texts
    return ", ".join([*shown, *dict.fromkeys(v for v in values if isinstance(v, str))])


def _split(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """The results, and the measures of R and σ.

    A run that measured no fermions was made for those measures, so there they are the results.
    """
    names = list(names)
    physical = [name for name in names if name not in FIELD_LABELS]
    return (physical, [n for n in names if n in FIELD_LABELS]) if physical else (names, [])


def _observables(summary: Mapping[str, Any], title: str, names: Sequence[str]) -> Table:
    rows = {row[0]: row for row in observable_rows(summary)}
    return Table(title, OBSERVABLE_HEADINGS, [rows[name] for name in names])


def _run_section(directory: Path, skip: int) -> Section:
    ensemble = open_ensemble([directory], skip)
    reliability = Reliability(ensemble) if ensemble.measurements else None
    summary, job = summarize(ensemble, reliability=reliability), ensemble.job
    findings = summary["findings"]
    results: list[Part] = []
    diagnostics: list[Part] = [Table("The run", (), run_rows(summary))]
    if reliability:
        physical, signs = _split(summary["observables"])
        results += [_observables(summary, "", physical), _RUN_NOTE]
        if rows := transport_rows(summary):
            results += [Table("Transport", TRANSPORT_HEADINGS, rows), TRANSPORT_NOTE]
        diagnostics += [_observables(summary, _SIGN_TITLE, signs)]
        (diagnostics if signs else results).append(_SIGN_NOTE)
        results += fermion_plots(reliability) if reliability.sound else []
        diagnostics += chain_plots(ensemble, summary)
    try:
        spectra = read_spectra(directory / SPECTRA)
    except OSError as error:
        spectra = []
        reason = f"{SPECTRA} cannot be read, and is left out: {error.strerror}"
        findings.append(warning("unreadable-file", reason))
    except InputError:
        spectra = []
        reason, cure = f"{SPECTRA} is damaged and left out", "`hpcfermi spectrum` writes it anew"
        findings.append(warning("damaged-file", reason, cure, link="; "))
    # Spectra that the user asked for are results. The audit's are only a check.
    (results if spectra else diagnostics).extend(spectrum_plots(spectra, summary["audit"]))
    verdict = run_verdict(summary, reliability)
    system = _system([(job, reliability.density if reliability else None)])
    title = f"Run {directory}"
    return Section(title, system, verdict, results, findings, diagnostics, "The job", job.tables())


def _scan_section(directory: Path, skip: int, exclude: Sequence[str]) -> Section:
    scan, points = summarize_scan(directory, skip, exclude)
    names, findings = observable_names(scan), scan["findings"]
    physical, signs = _split(names)
    results: list[Part] = [_SCAN_NOTE] * bool(names)
    for analysis, tables in trend_tables(scan).items():
        results += [*tables, *trend_plots(scan, analysis)]
    results += point_tables(scan, "At each point", physical)
    shown = leading(physical)
    shown += [name for name in signs if shown == physical or name == "average_phase"]
    results += curve_plots(scan["keys"], points, shown)
    diagnostics: list[Part] = [state_table(scan), *point_tables(scan, _SIGN_TITLE, signs)]
    (diagnostics if signs else results).extend([_SIGN_NOTE] * bool(names))
    # Only a point without a fault has a phase that a fit may use.
    sound = any("minus_log_phase" in point.known for point in points)
    verdict, title = scan_verdict(scan, sound), f"Scan {directory}"
    system, job = _system((p.job, p.density) for p in points), points[0].job
    job_title = "The job of the first point"
    return Section(title, system, verdict, results, findings, diagnostics, job_title, job.tables())


def _solve_section(directory: Path) -> Section:
    ledger = read_ledger(directory)
    solutions = [solution(ledger, gas) for gas in ledger.gases]
    document = summarize_points(ledger, [own.document for own in solutions])
    points, findings = document["points"], document["findings"]
    system = [(key, _values([own["gas"][key] for own in points])) for key in points[0]["gas"]]
    results: list[Part] = [curve_table(document)] if len(points) > 1 else []
    results += [*map(result_table, points), f"{ERROR_NOTE} Here {document['convention']}."]
    results += solve_plots(ledger, solutions)
    diagnostics: list[Part] = list(map(lattice_table, points))
    verdict, title, job = solve_verdict(document), f"Gas {directory}", {"gas": ledger.table}
    return Section(title, system, verdict, results, findings, diagnostics, "The gas", job)
