"""Small JSON files that carry a checksum. One without it is from an earlier version, and opens."""

import json
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hpcfermi.storage.files import UnreadableFileError, write_text
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, warning

_CHECKSUM = "crc32"


class DamagedFileError(InputError):
    """A stored file is not what was written."""

    def __init__(self, path: Path, cure: str) -> None:
        # Both are arguments of the exception, so that MPI can send it as a pickle.
        super().__init__(path, cure)

    @property
    def finding(self) -> Finding:
        """For a reader that can do without the file."""
        path, cure = self.args
        return warning("damaged-file", f"{path}: damaged", cure, link="; ")

    def __str__(self) -> str:
        return str(self.finding)


def noting(findings: list[Finding], read: Callable[..., Any], *arguments: Any) -> Any:
    """What `read` returns; or None and one more finding, if its file is damaged or unreadable."""
    try:
        return read(*arguments)
    except DamagedFileError as error:
        findings.append(error.finding)
    except UnreadableFileError as error:
        findings.append(warning("unreadable-file", str(error)))
    return None


def sealed(record: Mapping[str, Any], name: str = "") -> dict[str, Any]:
    """The record with the CRC-32 of its content, and of the name that it is filed under."""
    return {**record, _CHECKSUM: zlib.crc32((name + json.dumps(record)).encode())}


def unsealed(record: Any, name: str = "", needs: tuple[str, ...] = ()) -> dict[str, Any]:
    """The record without its checksum. ValueError if they disagree, or a needed key is missing."""
    if not isinstance(record, dict) or not record.keys() >= set(needs):
        raise ValueError("not a record")
    content = {key: value for key, value in record.items() if key != _CHECKSUM}
    if _CHECKSUM in record and record[_CHECKSUM] != sealed(content, name)[_CHECKSUM]:
        raise ValueError("wrong checksum")
    # With its key damaged, the checksum would pass for the last entry of a record that has none.
    entries = list(content.items())
    if entries and entries[-1][1] == sealed(dict(entries[:-1]), name)[_CHECKSUM]:
        raise ValueError("misspelt checksum")
    return content


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    """Replace the file atomically."""
    write_text(path, json.dumps(sealed(record), indent=1))


def read_record(path: Path, cure: str, needs: tuple[str, ...] = ()) -> dict[str, Any] | None:
    """The record in a file, which must have the keys in `needs`; None if there is no such file."""
    try:
        return unsealed(json.loads(path.read_text(encoding="utf-8")), needs=needs)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, IsADirectoryError):
        raise DamagedFileError(path, cure) from None
