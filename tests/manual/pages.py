"""The pages of the manual, and their parts."""

import re

from tests.support import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name):
    """The language and the text of each block of code, in order."""
    return _BLOCK.findall(page(name))


def prose(name):
    return _BLOCK.sub("", page(name))


def code(text):
    """What stands between backticks."""
    return re.findall(r"`([^`]+)`", text)


def tables(name):
    """Each table as a list of rows, of which the first has the headings."""
    for table in re.findall(r"(?m)(?:^\|.*\n)+", prose(name)):
        head, _, *rows = table.splitlines()
        yield [
            [cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in (head, *rows)
        ]


def rows_under(name, heading):
    """The rows of every table with this heading, each as a dictionary by the headings."""
    found = [(head, rows) for head, *rows in tables(name) if heading in head]
    assert found, f"{name} has no table with {heading}"
    return [dict(zip(head, row, strict=True)) for head, rows in found for row in rows]
