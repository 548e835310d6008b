"""The manual's lists of keys, commands, observables and rules are those of the code."""

import inspect
import re
import tomllib
import typing

import pytest

import hpcfermi
from hpcfermi.cli import main
from hpcfermi.continuum import gas, labels
from hpcfermi.engines.base import Blueprint
from hpcfermi.job.schema import COMMON_KEYS, SECTIONS, STORED_AS, Key, Level
from hpcfermi.model.geometries import geometries
from hpcfermi.model.job import known_keys
from hpcfermi.observables.catalogue import FIELD_LABELS, catalogue
from hpcfermi.runtime.continuation import FREE_KEYS
from hpcfermi.sampling.updates.base import Update
from hpcfermi.stats.rules.base import Rule
from hpcfermi.storage.audit import Route
from hpcfermi.support.declarations import named_subclasses
from tests.manual.pages import PAGES, code, page, prose, rows_under
from tests.support import ROOT

REFERENCE = "docs/reference.md"
ROWS = {
    f"{section}.{name}": row
    for section in SECTIONS
    for row in rows_under(REFERENCE, f"`[{section}]`")
    for name in code(row[f"`[{section}]`"])
}


def listed(name, heading):
    """The names in a column, without any index or arguments."""
    cells = (row[heading] for row in rows_under(name, heading))
    return {re.match(r"[\w-]+", own)[0] for cell in cells for own in code(cell)}


def packaged(kinds):
    """The names of those classes that are the package's own, and no test's."""
    return {name for name, kind in kinds.items() if kind.__module__.startswith("hpcfermi.")}


def declarations(key):
    found = [kind.keys[key] for kind in geometries().values() if key in kind.keys]
    if key in COMMON_KEYS:
        section, name = key.split(".")
        found.append(Key(SECTIONS[section].model_fields[name].annotation, COMMON_KEYS[key]))
    return found


def choices(kind):
    if typing.get_origin(kind) is typing.Literal:
        return set(typing.get_args(kind))
    return {word for part in typing.get_args(kind) for word in choices(part)}


def options(name):
    command = main.hpcfermi.get_command(None, name)
    return {word for own in command.params for word in own.opts if word.startswith("--")}


def test_every_key_has_a_row():
    assert ROWS.keys() == {*known_keys(), *STORED_AS}


def test_each_key_has_its_default_and_its_choices():
    compared = 0
    for key, row in ROWS.items():
        declared = declarations(key)
        words = {word.strip('"') for word in code(" ".join(row.values()))}
        assert {word for own in declared for word in choices(own.type)} <= words, key
        if row["default"].startswith("`"):
            stated = tomllib.loads(f"value = {row['default'].strip('`')}")["value"]
            assert {own.default for own in declared} - {None} <= {stated}, key
            compared += 1
    assert compared > 20


def test_each_key_of_the_fermions_names_its_geometries():
    kinds = {name: geometries()[name] for name in packaged(geometries())}
    for key, row in ROWS.items():
        owners = {name for name, kind in kinds.items() if STORED_AS.get(key, key) in kind.keys}
        if row.get("geometry", "all") != "all":
            assert set(row["geometry"].split(", ")) == owners, key
    assert set(code(ROWS["fermions.geometry"]["meaning"])) == kinds.keys()


def test_the_keys_that_may_change_are_marked():
    assert {key for key, row in ROWS.items() if "✓" in row.values()} == set(FREE_KEYS)


@pytest.mark.parametrize(("key", "base"), [("run.update", Update), ("run.engine", Blueprint)])
def test_every_update_and_engine_is_listed(key, base):
    names = packaged(named_subclasses(base))
    assert set(code(ROWS[key]["meaning"])) == names == listed("docs/methods.md", f"`{key}`")


def test_every_command_has_a_row_with_its_options():
    rows = rows_under(REFERENCE, "command")
    stated = {code(row["command"])[0].split()[0]: set(code(row["options"])) for row in rows}
    assert stated == {name: options(name) for name in main.COMMANDS}


@pytest.mark.parametrize("level", typing.get_args(Level))
def test_every_observable_is_defined_under_its_level(level):
    kinds = catalogue()
    names = {name for name in packaged(kinds) if kinds[name].level == level}
    assert listed(REFERENCE, f"`{level}`") == (set(FIELD_LABELS) if level == "phase" else names)


def test_the_keys_and_results_of_solve_are_listed():
    name = "docs/solve.md"
    headings = "how dense the gas is", "how strong the interaction is", "key"
    assert {"dim"}.union(*(listed(name, own) for own in headings)) == set(gas.KEYS)
    assert listed(name, "name") | listed(name, "further result") == set(labels.NAMES)


def test_every_rule_and_route_of_the_audit_is_explained():
    names = packaged(named_subclasses(Rule))
    assert listed("docs/results.md", "rules") == names
    assert listed("docs/methods.md", "route") == {route.value for route in Route}


def test_every_public_name_is_explained_with_its_arguments():
    name = "docs/python.md"
    assert [own for own in hpcfermi.__all__ if not re.search(rf"`{own}\b", page(name))] == []
    owners = {"function": hpcfermi, "member of `Run`": hpcfermi.Run}
    for heading, owner in (owners | {"member of `Model`": hpcfermi.Model}).items():
        if owner is not hpcfermi:
            assert listed(name, heading) == {own for own in dir(owner) if own[0] != "_"}
        for row in rows_under(name, heading):
            for function, arguments in re.findall(r"(\w+)\((.*)\)", row[heading]):
                true = inspect.signature(getattr(owner, function)).parameters
                assert re.findall(r"\w+", arguments) == [own for own in true if own != "self"]


@pytest.mark.parametrize("name", PAGES)
def test_the_prose_names_keys_options_and_results_that_exist(name):
    text = " ".join(code(prose(name)))
    keys = set(re.findall(rf"(?<![\w/.])(?:{'|'.join(SECTIONS)})\.\w+", text))
    assert keys - ROWS.keys() <= {"run.h5", "run.sh"}

    ours = " ".join(own for own in code(prose(name)) if not re.match("s[brc]|pip|tests/", own))
    known = {"--help", "--allow-run-as-root", "--mpi"}.union(*map(options, main.COMMANDS))
    assert set(re.findall(r"--[a-z-]+", ours)) <= known

    source = " ".join(path.read_text("utf-8") for path in (ROOT / "hpcfermi").rglob("*.py"))
    words = {own for own in code(prose(name)) if re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)+", own)}
    fitted = re.compile(r"_(continuum|extrapolated)$")
    assert [own for own in words if fitted.sub("", own) not in source.lower()] == []
