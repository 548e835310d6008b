"""From a file or a dictionary, and `section.key=value` settings, to a checked job."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pydantic

from hpcfermi.errors import InputError
from hpcfermi.job.rules import resolve
from hpcfermi.job.schema import Job

JobSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Job

MAX_FILE_BYTES = 1 << 20
_SECTIONS: dict[str, Any] = {name: entry.annotation for name, entry in Job.model_fields.items()}
KEYS = tuple(f"{name}.{key}" for name, table in _SECTIONS.items() for key in table.model_fields)
_RIVALS = {"coupling": "contact_coupling", "contact_coupling": "coupling"}
_DECIMAL_COMMA = r"[-+]?\d+,\d+"
_BARE_POINT = r"[-+]?(\.\d+|\d+\.)"
_TYPE_CURES = {
    "int_type": "write a whole number, without quotes",
    "float_type": "write a number, without quotes",
    "bool_type": "write true or false, without quotes",
    "finite_number": "write a finite number",
    "model_type": "write it as a [section] with keys below it",
}


def load_job(source: JobSource, settings: Mapping[str, Any] | None = None) -> Job:
    """Read a job from a TOML file or a dictionary of tables.

    `settings` maps "section.key" to a value that overrides the job's; None removes the key.
    Raises InputError with the key and the cure.
    """
    if isinstance(source, Job):
        source = source.tables()
    elif not isinstance(source, Mapping):
        source = read_toml(Path(source))
    tables: dict[str, Any] = {name: {} for name in _SECTIONS}
    for name, table in source.items():
        tables[name] = (
            {k: _plain(v) for k, v in table.items()} if isinstance(table, Mapping) else table
        )
    for key, value in (settings or {}).items():
        _apply(tables, key, _plain(value))
    try:
        return resolve(Job.model_validate(tables))
    except pydantic.ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        raise InputError(_explain(first)) from None


def parse_settings(arguments: Iterable[str]) -> dict[str, Any]:
    """The settings in `--set section.key=value` arguments."""
    settings = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals:
            raise InputError(f"--set {argument}: write it as section.key=value")
        settings[key.strip()] = parse_value(text)
    return settings


def parse_value(text: str) -> Any:
    """A TOML value; a bare word is a string, .5 is a number, and nothing is None."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(_BARE_POINT, text.strip()) else text.strip() or None


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, however an editor encoded it."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the job file: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: over 1 MB, so not a job file")
    text = re.sub(r"\r+\n?", "\n", _decode(content, path)).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain_syntax(str(error), text)}") from None


def _decode(content: bytes, path: Path) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Keys and values are ASCII, so a legacy code page can only spoil a comment.
    text = content.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: a binary file; a job file is TOML text")
    return text


def _explain_syntax(message: str, text: str) -> str:
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", message)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].partition("#")[0].strip()
    if re.search(rf"=\s*{_DECIMAL_COMMA}", line):
        cure = "a decimal comma; write a decimal point"
    elif re.search(rf"=\s*{_BARE_POINT}$", line):
        cure = "write a digit on each side of the decimal point"
    elif re.search(r"=\s*(True|TRUE|False|FALSE)$", line):
        cure = "write true or false in lower case"
    elif re.search(r"=\s*([“”„‘’]|[A-Za-z][\w-]*$|[\d.]+[a-z]+$)", line):
        cure = 'put the value in straight "quotes"'
    else:
        cure = f"not valid TOML: {message}"
    return f"line {number}, `{line[:60]}`: {cure}"


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _apply(tables: dict[str, Any], key: str, value: Any) -> None:
    if key not in KEYS:
        raise InputError(_unknown(key))
    section, name = key.split(".")
    table = tables[section]
    if not isinstance(table, dict):
        raise InputError(f"{section}: {_TYPE_CURES['model_type']}")
    if value is None:
        table.pop(name, None)
    else:
        table.pop(_RIVALS.get(name), None)
        table[name] = value


def _unknown(key: str) -> str:
    section, _, name = key.lower().rpartition(".")
    guesses = [known for known in KEYS if known.split(".")[1] == name]
    guesses = [guess for guess in guesses if guess.startswith(section)] or guesses
    if not guesses and section in _SECTIONS:
        names = list(_SECTIONS[section].model_fields)
        guesses = [f"{section}.{near}" for near in difflib.get_close_matches(name, names)]
    guesses = guesses or difflib.get_close_matches(key.lower(), [*KEYS, *_SECTIONS], cutoff=0.75)
    if guesses:
        return f"{key}: unknown key; did you mean {guesses[0]}?"
    choices = _SECTIONS[section].model_fields if section in _SECTIONS else _SECTIONS
    return f"{key}: unknown key; remove it, or use one of {', '.join(choices)}"


def _explain(error: Mapping[str, Any]) -> str:
    key, kind, value = ".".join(map(str, error["loc"][:2])), error["type"], error["input"]
    if kind == "extra_forbidden":
        return _unknown(key)
    if kind == "missing":
        return f"{key}: missing; add it to the job"
    if isinstance(value, str) and re.fullmatch(_DECIMAL_COMMA, value.strip()):
        cure = "it has a decimal comma; write a decimal point"
    elif kind == "value_error":
        cure = str(error["ctx"]["error"])
    elif kind in _TYPE_CURES:
        cure = _TYPE_CURES[kind]
    else:
        cure = error["msg"].replace("Input should be", "it must be")
        choices = re.findall(r"'([^']+)'", error["msg"])
        if near := difflib.get_close_matches(str(value).lower(), choices, n=1):
            cure += f"; did you mean {near[0]!r}?"
    return f"{key}: {value!r:.60} is not valid: {cure}"
