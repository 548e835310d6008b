"""The sections of a report as one self-contained HTML document."""

import base64
import html
from collections.abc import Iterable, Iterator, Sequence

import tomli_w

from hpcfermi.report.page import Part, Section
from hpcfermi.report.scan_tables import Table
from hpcfermi.report.style import Plot, render
from hpcfermi.report.tables import printable
from hpcfermi.version import VERSION

_DOTS_PER_INCH = 130
_SCREEN_DOTS_PER_INCH = 90
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.1rem; color: #444 }
h2 { border-bottom: 2px solid #0072b2; margin-top: 1.5rem }
h3 { font-size: 1.3rem; margin: 2rem 0 0.5rem }
h4 { margin-bottom: 0 }
.system { list-style: none; padding: 0; columns: 18rem; column-gap: 2.5rem; font-size: 0.9rem }
.system li { display: flex; justify-content: space-between; gap: 1rem; break-inside: avoid;
             border-bottom: 1px solid #ddd }
.system strong { text-align: right }
.table, pre { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 0.2rem 1.2rem 0.2rem 0; border-bottom: 1px solid #ddd;
         white-space: pre }
.verdict, .warning { border-left: 6px solid; padding: 0.5rem 0.8rem }
.sound { border-color: #009e73; background: #e5f5f0 }
.doubtful, .warning { border-color: #e69f00; background: #fdf5e3 }
.unsound { border-color: #d55e00; background: #fbe7db }
figure { margin: 2rem 0; break-inside: avoid }
img { max-width: 100% }
figcaption, footer, .note { color: #444; font-size: 0.9rem }
"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _table(table: Table) -> Iterator[str]:
    if table.title:
        yield f"<h4>{_text(table.title)}</h4>"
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


def _parts(parts: Iterable[Part]) -> Iterator[str]:
    for part in parts:
        if isinstance(part, Plot):
            yield _figure(part)
        elif isinstance(part, str):
            yield f'<p class="note">{_text(part)}</p>'
        elif part.rows:
            yield from _table(part)


def _section(number: int, section: Section) -> Iterator[str]:
    verdict, count = section.verdict, len(section.findings)
    words = "See the warning" if count == 1 else f"See the {count} warnings"
    link = f' <a href="#diagnostics-{number}">{words}</a>' if count else ""
    yield f'<h2 id="section-{number}">{_text(section.title)}</h2>'
    yield '<ul class="system">'
    yield from (
        f"<li>{_text(name)} <strong>{_text(value)}</strong></li>" for name, value in section.system
    )
    line = f"<strong>{verdict.headline}:</strong> {_text(verdict.reason)}.{link}"
    yield f'</ul><p class="verdict {verdict.level}">{line}</p>'
    if section.results:
        yield "<h3>Results</h3>"
        yield from _parts(section.results)
    yield f'<h3 id="diagnostics-{number}">Diagnostics</h3>'
    yield from (f'<p class="warning">Warning: {_text(str(own))}</p>' for own in section.findings)
    yield from _parts(section.diagnostics)
    job = html.escape(tomli_w.dumps(section.job))
    yield f"<details><summary>{section.job_title}</summary><pre>{job}</pre></details>"


def document(sections: Sequence[Section], skip: int) -> str:
    """The whole page. It loads nothing and runs nothing."""
    numbered = list(enumerate(sections, 1))
    links = [
        f'<li><a href="#section-{n}">{_text(s.title)}</a>: {s.verdict.headline.lower()}</li>'
        for n, s in numbered
    ]
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>hpcfermi: {_text(', '.join(s.title for s in sections))}</title>",
        f"<style>{_STYLE}</style></head><body><h1>hpcfermi report</h1>",
        *([f"<p>Each chain's first {skip} measurements are left out.</p>"] if skip else []),
        *(["<ol>", *links, "</ol>"] if len(sections) > 1 else []),
        *(line for number, section in numbered for line in _section(number, section)),
        f"<footer><p>Written by hpcfermi {VERSION}.</p></footer></body></html>",
    ]
    return "\n".join(lines)
