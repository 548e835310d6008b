"""HDF5 files: one is written by all ranks, and read back before it is believed.

HDF5 would lock each file that it opens by name, except through MPI-IO. Published files never
change, and some cluster file systems have no locks, so it gets files that Python has opened.
"""

import contextlib
import faulthandler
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcfermi.storage.files import draft_of, write_failure
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import AbandonedFileError, RunError
from hpcfermi.support.ranks import on_leader

# The layout of HDF5 1.8. It is the first whose attributes can exceed 64 kB, as a job may.
LIBVER = ("v108", "v108")
_METADATA_BYTES = 1 << 16
_LONGEST_MPI_IO_PATH = 200
_PATIENCE_SECONDS = 1800
_SLOWEST_BYTES_PER_SECOND = 1e5


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The file, open for reading in a `with` block."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


@contextlib.contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    """End the process if the block hangs, as HDF5 can when one rank fails inside a collective."""
    faulthandler.dump_traceback_later(seconds, exit=True, file=2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def write_draft(
    comm: Any, target: Path, attributes: Mapping[str, int | str], parts: Mapping[str, Array]
) -> Path:
    """Write a draft of the target, and return its path. Collective.

    Each dataset is the ranks' parts joined along the first axis. A rank with nothing to write
    passes no parts; the first rank has them all.
    """
    path = on_leader(comm, lambda: draft_of(target))
    attributes, kinds = comm.bcast(
        (attributes, {name: (part.shape[1:], part.dtype) for name, part in parts.items()})
    )
    if not all(comm.allgather(not parts or parts.keys() == kinds.keys())):
        raise RunError(f"{target}: the ranks hold different datasets; please report this")
    lengths = comm.allgather(len(next(iter(parts.values()), ())))
    own = slice(sum(lengths[: comm.rank]), sum(lengths[: comm.rank + 1]))
    size = comm.allreduce(sum(part.nbytes for part in parts.values()))
    size += sum(len(str(value)) for value in attributes.values())
    on_leader(comm, lambda: _claim_space(path, size + _METADATA_BYTES))
    parallel = on_leader(comm, lambda: _suits_mpi_io(path))
    shares = [(own, parts)] if parallel else _gather(comm, (own, parts))
    file = None
    try:
        if shares:
            with _watchdog(_PATIENCE_SECONDS + size / _SLOWEST_BYTES_PER_SECOND):
                stream = None if parallel else path.open("w+b")
                options = {"driver": "mpio", "comm": comm} if parallel else {}
                file = h5py.File(stream or path, "w", libver=LIBVER, **options)
                for name, value in attributes.items():
                    # Parallel HDF5 cannot write strings of variable length.
                    file.attrs[name] = np.bytes_(value) if isinstance(value, str) else value
                for name, (shape, kind) in kinds.items():
                    dataset = file.create_dataset(name, (sum(lengths), *shape), kind)
                    for rows, share in shares:
                        if name in share and share[name].size:
                            dataset[rows] = share[name]
                # Not in a `with`: closing is collective, and hangs after a failure on one rank.
                file.close()
                if stream:
                    stream.close()
        comm.Barrier()
        # MPI-IO can lose a write on a full disk without reporting it.
        faithful = not parts or _reads_back(path, own, parts)
    except (OSError, RuntimeError, KeyError) as error:
        raise AbandonedFileError(str(write_failure(path.parent, error)), file) from None
    if not all(comm.allgather(faithful)):
        raise write_failure(path.parent, OSError("the file does not read back as it was written"))
    return path


def _suits_mpi_io(path: Path) -> bool:
    """Whether all ranks can write this file together. Otherwise the first writes for all.

    ROMIO takes what precedes a colon for the name of a file system, and Open MPI overruns a buffer
    of 256 bytes with the path and an ending of its own.
    """
    name = os.fsencode(path.absolute())
    return h5py.get_config().mpi and b":" not in name and len(name) <= _LONGEST_MPI_IO_PATH


def _gather(comm: Any, share: Any) -> list[Any]:
    """Every rank's share on the first, and nothing on the others.

    One message a rank, since those of a collective gather must stay under 2 GiB in all.
    """
    if comm.rank:
        comm.send(share, 0)
        return []
    return [share, *(comm.recv(source=rank) for rank in range(1, comm.size))]


def _claim_space(path: Path, size: int) -> None:
    """Meet a full disk here, where the error is clear, rather than inside MPI-IO."""
    try:
        with path.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        raise write_failure(path.parent, error) from None
    finally:
        path.unlink(missing_ok=True)


def _reads_back(path: Path, rows: slice, parts: Mapping[str, Array]) -> bool:
    """Whether the file holds this rank's parts in these rows, bit for bit."""
    with reading(path) as file:
        return all(file[name][rows].tobytes() == part.tobytes() for name, part in parts.items())
