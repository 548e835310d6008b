"""From a job file, and from `section.key=value` arguments, to plain tables of values."""

import codecs
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hpcfermi.errors import InputError

MAX_FILE_BYTES = 1 << 20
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
