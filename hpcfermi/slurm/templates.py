"""The example jobs and SLURM templates of jobs/, and how a template is filled in."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from hpcfermi.storage.files import write_text
from hpcfermi.support.errors import InputError

_PACKAGE = Path(__file__).parent.parent
# A wheel holds jobs/ inside the package; an editable install finds it in the checkout.
_INSTALLED = _PACKAGE / "examples"
_FOLDER = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parent / "jobs"


def template(name: str) -> str:
    """A SLURM template with the function that it sources written out, so that it stands alone."""
    text = (_FOLDER / f"{name}.sbatch").read_text(encoding="utf-8")
    _, function = (_FOLDER / "requeue.sh").read_text(encoding="utf-8").split("\n", 1)
    return text.replace("source jobs/requeue.sh\n", function)


def examples() -> dict[str, str]:
    """The content of each file that `hpcfermi init` writes."""
    jobs = {path.name: path.read_text("utf-8") for path in sorted(_FOLDER.glob("*.toml"))}
    scripts = sorted(_FOLDER.glob("*.sbatch"))
    return jobs | {path.name: template(path.stem) for path in scripts}


def write_examples(directory: Path) -> Iterator[tuple[Path, str]]:
    """Write each example that is not there yet.

    Yields every path with "written", or for a file that was kept, "same" or "different".
    """
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "not a directory" if directory.is_file() else error.strerror
        raise InputError(f"{directory}: {reason}; choose another DIR") from None
    for name, text in examples().items():
        path = directory / name
        if not os.path.lexists(path):
            write_text(path, text)
            yield path, "written"
        else:
            same = path.is_file() and path.read_bytes() == text.encode()
            yield path, "same" if same else "different"


def fill(
    name: str, directives: Mapping[str, object], variables: Mapping[str, str | Sequence[str]]
) -> str:
    """A template with new values for those of the #SBATCH options and variables that it has.

    The variables may hold any text. The options may not, since SLURM has no complete quoting.
    """
    lines = {f"#SBATCH --{option}": str(value) for option, value in directives.items()}
    for variable, value in variables.items():
        is_word = isinstance(value, str)
        lines[variable] = _quote(str(value)) if is_word else f"({' '.join(map(_quote, value))})"
    script = re.sub(r"(?m)^# Usage: .*\n", "", template(name))
    return re.sub(
        rf"(?m)^({'|'.join(lines)})=.*", lambda match: f"{match[1]}={lines[match[1]]}", script
    )


def _quote(text: str) -> str:
    """One word for bash, on one line: sbatch refuses a script with a carriage return in it."""
    # The script is UTF-8, which need not be the encoding of file names.
    if text.isprintable() and os.fsencode(text) == text.encode():
        return shlex.quote(text)
    plain = set(range(32, 127)) - set(b"'\\")
    return "$'" + "".join(chr(b) if b in plain else f"\\x{b:02x}" for b in os.fsencode(text)) + "'"
