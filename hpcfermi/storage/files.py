"""Files that appear whole or not at all, and that carry their checksum in their name."""

import contextlib
import os
import re
import secrets
import zlib
from pathlib import Path

from hpcfermi.support.errors import InputError, RunError

_NUMBERED = re.compile(r"(\d+)-([0-9a-f]{8})\.h5")


class UnreadableFileError(InputError):
    """The system refuses to read a file, which may well be intact."""


def draft_of(path: Path) -> Path:
    """A new name beside a file, to write it under before it is published.

    No name is used twice. Open MPI names a semaphore of the whole node after a file's last
    component, and NFS may still take a name for the file that had it before.
    """
    return path.with_name(f".{path.name[:32]}.{secrets.token_hex(8)}.draft")


def remove_drafts(path: Path) -> None:
    """Remove what killed writers of a file have left, and MPI-IO's lock files for it."""
    for draft in path.parent.glob(f".{path.name[:32]}.*draft*"):
        draft.unlink(missing_ok=True)


def discard(draft: Path) -> None:
    """Remove the draft of a write that failed, if that can be done."""
    with contextlib.suppress(OSError):
        draft.unlink()


def write_failure(path: Path, error: Exception) -> RunError:
    """The message for a file that could not be written."""
    reason = getattr(error, "strerror", None) or str(error)
    return RunError(
        f"cannot write {path}: {' '.join(reason.split())}. What was saved before is intact; "
        "check the disk space, quota and permissions, then run the same command again"
    )


def read_bytes(path: Path) -> bytes:
    """The content of a file."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise UnreadableFileError(f"{path}: cannot be read: {error.strerror}") from None


def publish(draft: Path, path: Path) -> None:
    """Give a finished draft its name, durably."""
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    """Force a file or a directory onto the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        # Some network file systems cannot sync a directory.
        if not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file atomically, once the new one has been read back."""
    draft = draft_of(path)
    try:
        draft.write_bytes(content)
        _sync(draft)
        if draft.read_bytes() != content:
            raise OSError("the file does not read back as it was written")
        publish(draft, path)
    except OSError as error:
        discard(draft)
        raise write_failure(path, error) from None


def write_text(path: Path, text: str) -> None:
    """Like `write_bytes`, in UTF-8."""
    write_bytes(path, text.encode())


def checksum(path: Path) -> str:
    """The CRC-32 of a file, in hexadecimal."""
    value = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 22):
            value = zlib.crc32(chunk, value)
    return f"{value:08x}"


def publish_numbered(draft: Path, number: int) -> None:
    """Publish a draft as NUMBER-CHECKSUM.h5, so that it can be verified before HDF5 reads it."""
    publish(draft, draft.with_name(f"{number:06d}-{checksum(draft)}.h5"))


def numbered_files(folder: Path) -> dict[int, Path]:
    """The published files of a folder, by rising number."""
    matches = [(_NUMBERED.fullmatch(path.name), path) for path in folder.glob("*.h5")]
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


def is_intact(path: Path) -> bool:
    """Whether a numbered file exists and has the checksum that its name states."""
    try:
        return path.stem.endswith(checksum(path))
    except FileNotFoundError:
        return False
