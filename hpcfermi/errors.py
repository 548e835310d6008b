"""The failures that a user is told about in one line."""


class InputError(ValueError):
    """A job, a file or an argument is unusable. The command exits with status 2."""


class RunError(RuntimeError):
    """A calculation or a write failed. The command exits with status 1."""
