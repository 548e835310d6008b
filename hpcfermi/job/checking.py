"""Checks the names and types of a job's keys, and words each mistake with its cure."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import pydantic

from hpcfermi.job.hints import choice_hint, unknown_key, unknown_section
from hpcfermi.job.reading import DECIMAL_COMMA
from hpcfermi.job.schema import SECTIONS, STORED_AS, Key, Section
from hpcfermi.job.values import plain
from hpcfermi.support.errors import InputError

# The ways to give the strength of the interaction.
COUPLING_KEYS = ("field.coupling", "field.contact_coupling", "field.scattering_length")
# Keys that say the same thing. Setting one removes the others.
ALTERNATIVES = [
    (*group, *(key for key, stored in STORED_AS.items() if stored in group))
    for group in (COUPLING_KEYS, *((key,) for key in {*STORED_AS.values()} - {*COUPLING_KEYS}))
]
_MOST_NAMED = 8
_TYPE_CURES = {
    "int_type": "write a whole number, without quotes",
    "float_type": "write a number, without quotes",
    "bool_type": "write true or false, without quotes",
    "string_type": "write a word, in quotes",
    "finite_number": "write a finite number",
}


def merged_keys(
    tables: Mapping[str, Any], settings: Mapping[str, Any], known: Collection[str]
) -> dict[str, Any]:
    """The values by "section.key", after `settings` has overridden some; None removes a key."""
    known = [*known, *STORED_AS]
    values: dict[str, Any] = {}
    for section, table in tables.items():
        if section not in SECTIONS:
            name, is_table = str(section), isinstance(table, Mapping)
            raise InputError(unknown_section(name) if is_table else unknown_key(name, known))
        if not isinstance(table, Mapping):
            cure = "write it as a [section] with keys below it"
            raise InputError(f"{section}: {table!r:.60} is not valid: {cure}")
        values |= {f"{section}.{name}": value for name, value in table.items()}
    for key, value in settings.items():
        if value is not None:
            values |= {other: None for group in ALTERNATIVES if key in group for other in group}
        values[key] = value
    # All at once, since a job that was written for another code has many.
    if unknown := [unknown_key(str(key), known) for key in values if key not in known]:
        raise InputError(" | ".join(unknown[:_MOST_NAMED]))
    return {key: plain(value) for key, value in values.items() if value is not None}


def section_types(further: Mapping[str, Key]) -> dict[str, type[Section]]:
    """The sections of a job that has these keys besides the common ones."""
    types = {}
    for name, base in SECTIONS.items():
        fields: dict[str, Any] = {key: tuple(k) for key, k in _within(name, further).items()}
        types[name] = pydantic.create_model(base.__name__, __base__=base, **fields)
    return types


def checked_sections(
    values: Mapping[str, Any], types: Mapping[str, type[Section]]
) -> dict[str, Any]:
    """Each section with its defaults filled in, or an InputError about the first wrong key."""
    sections = {}
    for name, kind in types.items():
        try:
            sections[name] = kind.model_validate(_within(name, values))
        except pydantic.ValidationError as error:
            raise InputError(_explain(name, error.errors()[0])) from None
    return sections


def checked_choice(key: str, value: Any, choices: Collection[str]) -> str:
    """The one of the choices that the value names, in any letter case."""
    if (word := str(value).strip().lower()) not in choices:
        listing = ", ".join(map(repr, choices))
        hint = choice_hint(word, choices)
        raise InputError(f"{key}: {value!r:.60} is not valid: it must be one of {listing}{hint}")
    return word


def _within(section: str, values: Mapping[str, Any]) -> dict[str, Any]:
    prefix = f"{section}."
    return {key.removeprefix(prefix): v for key, v in values.items() if key.startswith(prefix)}


def _explain(section: str, error: Mapping[str, Any]) -> str:
    key, kind, value = f"{section}.{error['loc'][0]}", error["type"], error["input"]
    if kind == "missing":
        others = next((f", or {other}" for other, own in STORED_AS.items() if own == key), "")
        return f"{key}: missing; add it to the job{others}"
    if isinstance(value, str) and re.fullmatch(DECIMAL_COMMA, value.strip()):
        cure = "it has a decimal comma; write a decimal point"
    elif kind == "value_error":
        cure = str(error["ctx"]["error"])
    elif kind in _TYPE_CURES:
        cure = _TYPE_CURES[kind]
    else:
        cure = error["msg"].replace("Input should be", "it must be")
        cure += choice_hint(str(value).lower(), re.findall(r"'([^']+)'", error["msg"]))
    return f"{key}: {value!r:.60} is not valid: {cure}"
