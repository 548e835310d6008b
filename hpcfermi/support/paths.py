"""A path as its user means it."""

import os
from pathlib import Path


def user_path(text: str | os.PathLike[str]) -> Path:
    """With a leading ~ expanded, which a shell omits after `--output=`, and Python always."""
    # As in a shell, and unlike in pathlib, ./~ and an unknown ~name stay as they are.
    return Path(os.path.expanduser(text))  # noqa: PTH111
