"""One self-contained HTML page for runs and scans."""

import base64
import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from hpcfermi.model.job import Job
from hpcfermi.report.chain_figures import chain_plots
from hpcfermi.report.fermion_figures import fermion_plots
from hpcfermi.report.scan_figures import scan_plots
from hpcfermi.report.scan_tables import Table, scan_tables
from hpcfermi.report.spectrum_figures import spectrum_plots
from hpcfermi.report.style import Plot, render
from hpcfermi.report.tables import OBSERVABLE_HEADINGS, observable_rows, printable, run_rows
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.scan import summarize_scan
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.scans import is_scan
from hpcfermi.storage.spectra import SPECTRA, read_spectra
from hpcfermi.version import VERSION

_DOTS_PER_INCH = 130
_SCREEN_DOTS_PER_INCH = 90
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 2px solid #0072b2; margin-top: 2.5rem }
.table, pre { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 0.2rem 1.2rem 0.2rem 0; border-bottom: 1px solid #ddd;
         white-space: pre }
.warning { border-left: 4px solid #d55e00; background: #fdf1e7; padding: 0.4rem 0.8rem }
figure { margin: 2rem 0; break-inside: avoid }
img { max-width: 100% }
figcaption, footer { color: #444; font-size: 0.9rem }
"""


@dataclass(frozen=True)
class Section:
    """What the page says of one directory."""

    title: str
    warnings: list[str]
    tables: list[Table]
    plots: list[Plot]
    job_title: str
    job: Job


def build_section(directory: Path, skip: int) -> Section:
    """The section of a run or a scan."""
    if is_scan(directory):
        scan, results = summarize_scan(directory, skip)
        plots, job = list(scan_plots(scan, results)), results[0].job
        title, tables = f"Scan {directory}", scan_tables(scan)
        return Section(title, scan["warnings"], tables, plots, "The job of the first point", job)
    ensemble = open_ensemble([directory], skip)
    reliability = Reliability(ensemble) if ensemble.measurements else None
    summary, plots = summarize(ensemble, reliability=reliability), []
    warnings = summary["warnings"]
    if reliability:
        plots += chain_plots(ensemble, summary)
        if reliability.sound:
            plots += fermion_plots(reliability)
    try:
        spectra = read_spectra(directory / SPECTRA)
    except (OSError, KeyError, ValueError):
        spectra = []
        warnings.append(f"{SPECTRA} is damaged and left out; `hpcfermi spectrum` writes it anew")
    plots += spectrum_plots(spectra, summary["audit"])
    tables = [
        Table("Observables", OBSERVABLE_HEADINGS, observable_rows(summary)),
        Table("The run", (), run_rows(summary)),
    ]
    return Section(f"Run {directory}", warnings, tables, plots, "The job", ensemble.job)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _table(table: Table) -> Iterator[str]:
    if table.title:
        yield f"<h3>{_text(table.title)}</h3>"
    yield '<div class="table"><table>'
    if table.headings:
        yield _row("th", table.headings)
    yield from (_row("td", row) for row in table.rows)
    yield "</table></div>"


def _figure(plot: Plot) -> str:
    image = base64.b64encode(render(plot.figure, "png", _DOTS_PER_INCH)).decode()
    width, caption = round(plot.figure.get_figwidth() * _SCREEN_DOTS_PER_INCH), _text(plot.caption)
    return (
        f'<figure><img width="{width}" alt="{caption}" src="data:image/png;base64,{image}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _section(number: int, section: Section) -> Iterator[str]:
    yield f'<h2 id="section-{number}">{_text(section.title)}</h2>'
    yield from (f'<p class="warning">Warning: {_text(text)}</p>' for text in section.warnings)
    yield from (line for table in section.tables if table.rows for line in _table(table))
    yield from map(_figure, section.plots)
    job = html.escape(tomli_w.dumps(section.job.tables()))
    yield f"<details><summary>{section.job_title}</summary><pre>{job}</pre></details>"


def page(sections: Sequence[Section], skip: int) -> str:
    """The whole document. It loads nothing and runs nothing."""
    numbered = list(enumerate(sections, 1))
    links = [f'<li><a href="#section-{n}">{_text(s.title)}</a></li>' for n, s in numbered]
    dropped = f" Each chain's first {skip} measurements are left out." if skip else ""
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>hpcfermi: {_text(', '.join(s.title for s in sections))}</title>",
        f"<style>{_STYLE}</style></head><body><h1>hpcfermi report</h1>",
        f"<p>Errors are one standard deviation, and tau_int is in sweeps.{dropped}</p>",
        *(["<ol>", *links, "</ol>"] if len(sections) > 1 else []),
        *(line for number, section in numbered for line in _section(number, section)),
        f"<footer><p>Written by hpcfermi {VERSION}.</p></footer></body></html>",
    ]
    return "\n".join(lines)
