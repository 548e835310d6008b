"""What a script passes, in the types that the command line would have given."""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.job.schema import whole
from hpcfermi.job.values import plain
from hpcfermi.model.job import Job
from hpcfermi.model.loading import JobSource, job_tables
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.paths import user_path


def as_path(name: str, value: Any, cure: str = "give a string or a pathlib.Path") -> Path:
    """An absolute one, which a later `os.chdir` leaves alone."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name}: {value!r:.60} is no path; {cure}")
    return user_path(value).absolute()


def as_job(job: Any, settings: Any) -> tuple[Mapping[str, Any], dict[str, Any]]:
    """The job's tables, and the settings."""
    if not isinstance(settings, Mapping | None):
        raise InputError('settings: give a dictionary such as {"field.coupling": 2.0}')
    cure = "give that of a job file, or a dictionary of its tables"
    source: JobSource = job if isinstance(job, Mapping | Job) else as_path("job", job, cure)
    return job_tables(source), dict(settings or {})


def as_number(name: str, value: Any) -> float | None:
    """None stays None."""
    if (value := plain(value)) is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name}: {value!r:.60} is not valid: write a number, without quotes")
    return float(value)


def as_integer(name: str, value: Any, least: int | None = None) -> int:
    """A float may stand for one if it is whole."""
    number = whole(plain(value))
    if type(number) is not int or (least is not None and number < least):
        limit = "" if least is None else f" from {least} up"
        raise InputError(f"{name}: {value!r:.60} is not valid: write a whole number{limit}")
    return number


def as_integers(name: str, value: Any) -> tuple[int, ...]:
    """From one whole number, or a sequence of them."""
    return tuple(as_integer(name, own) for own in np.array(value, dtype=object).ravel())


def as_numbers(name: str, value: Any) -> Array:
    """From one number, or a sequence of them."""
    return np.array([as_number(name, own) for own in np.array(value, dtype=object).ravel()], float)
