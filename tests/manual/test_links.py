"""Every link of the manual, and every mention of it in the source, leads somewhere."""

import ast
import functools
import re

import pytest

from hpcfermi.version import VERSION
from tests.manual.pages import PAGES, code, page, prose, rows_under, tables
from tests.support import ROOT

LINKED = [*PAGES, "CHANGELOG.md", "tests/reference/README.md"]
SOURCES = [
    path
    for folder in ("hpcfermi", "analysis", "jobs", "tests")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".py", ".sh", ".toml", ".sbatch")
]


def anchors(path):
    """Those that GitHub gives to the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(path))
    return [re.sub(r"[^\w\- ]", "", own.lower()).replace(" ", "-") for own in headings]


def resolves(start, link):
    name, _, anchor = link.partition("#")
    target = start.parent / name if name else start
    return target.exists() and (not anchor or anchor in anchors(target))


def links(name):
    return [own for own in re.findall(r"\]\(([^)]+)\)", prose(name)) if "://" not in own]


@functools.cache
def strings():
    """All that the package can print."""
    sources = (path.read_text("utf-8") for path in (ROOT / "hpcfermi").rglob("*.py"))
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    return "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))


@pytest.mark.parametrize("name", LINKED)
def test_every_link_resolves(name):
    assert [link for link in links(name) if not resolves(ROOT / name, link)] == []


def test_every_page_and_figure_is_linked():
    assert set(PAGES[1:]) <= set(links("README.md"))
    shown = {link.split("/")[-1] for name in PAGES for link in links(name)}
    assert {path.name for path in (ROOT / "docs" / "figures").iterdir()} <= shown


def test_the_source_names_pages_that_exist():
    mentions = [
        (path.name, link)
        for path in SOURCES
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))
    ]
    assert len(mentions) > 10
    assert [own for own in mentions if not resolves(ROOT / "README.md", own[1])] == []


@pytest.mark.parametrize("name", PAGES)
def test_the_manual_names_files_and_modules_that_exist(name):
    text = " ".join(code(prose(name)))
    paths = re.findall(r"(?<![\w/])\w+/[\w/.-]*\.(?:py|sh|toml)\b", text)
    paths += [own.replace(".", "/") for own in re.findall(r"-m (analysis[\w.]+)", text)]
    places = [(own, top / own) for own in paths for top in (ROOT, ROOT / "hpcfermi")]
    found = {own for own, path in places if path.exists() or path.with_suffix(".py").exists()}
    assert set(paths) - found <= {"DIR/resolved.toml"}


@pytest.mark.parametrize("name", PAGES)
def test_tables_have_whole_rows(name):
    assert [row for head, *rows in tables(name) for row in rows if len(row) != len(head)] == []


def test_the_manual_quotes_messages_that_exist():
    symptoms = [row["symptom"] for row in rows_under("docs/install.md", "symptom")]
    quoted = re.findall(r'"(.*?)"', "".join(symptoms))
    assert quoted and [words for words in quoted if words not in strings()] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {VERSION}\n" in page("CITATION.cff")
