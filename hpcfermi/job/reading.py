"""From a job file, and from `section.key=value` arguments, to plain tables of values."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hpcfermi.support.errors import InputError

# Room for a potential of a million rows.
_LONGEST_FILE = 100 * 10**6
_NOT_UTF_8 = "binary, or text in another encoding than UTF-8; save the job as UTF-8"
DECIMAL_COMMA = r"[-+]?\d+,\d+"
_BARE_POINT = r"[-+]?(\.\d+|\d+\.)"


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


def split_values(text: str) -> list[str]:
    """At each comma outside brackets."""
    parts = [""]
    for part in text.split(","):
        inside = parts[-1].count("[") > parts[-1].count("]")
        parts[-1:] = [f"{parts[-1]},{part}"] if inside else [parts[-1], part]
    return parts[1:]


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file in UTF-8."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(_LONGEST_FILE + 1).replace("\N{NO-BREAK SPACE}", " ")
    except OSError as error:
        raise InputError(f"{path}: cannot read the job file: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: {_NOT_UTF_8}") from None
    if len(text) > _LONGEST_FILE:
        raise InputError(f"{path}: over {_LONGEST_FILE // 10**6} MB, so not a job file")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain_syntax(str(error), text)}") from None


def _explain_syntax(message: str, text: str) -> str:
    if "\0" in text:
        return _NOT_UTF_8
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", message)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].partition("#")[0].strip()
    if re.search(rf"=\s*{DECIMAL_COMMA}", line):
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
