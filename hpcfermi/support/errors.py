"""The failures that a user is told about in one line."""


class InputError(ValueError):
    """A job, a file or an argument is unusable. The command exits with status 2."""


class RunError(RuntimeError):
    """A calculation or a write failed. The command exits with status 1."""


class AbandonedFileError(RunError):
    """A write failed with its file open. The process must end without closing it."""

    def __init__(self, message: str, file: object = None) -> None:
        super().__init__(message)
        self.file = file


class StoppedError(RunError):
    """A run stopped early, and can be continued. The command exits with status 75."""
