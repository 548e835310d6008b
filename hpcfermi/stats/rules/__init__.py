"""The rules of a run's verdict, one class each. A new class here is found without being listed.

A value is reliable if it fails no rule. Rules read the `Evidence`, and never each other.
"""

from hpcfermi.declarations import import_folder, named_subclasses
from hpcfermi.stats.rules.base import RunRule, ValueRule

import_folder(__name__)


def run_rules() -> list[RunRule]:
    """Those that judge a run as a whole."""
    return [kind() for kind in named_subclasses(RunRule).values()]


def value_rules() -> list[ValueRule]:
    """Those that judge one number, or one entry of an array."""
    return [kind() for kind in named_subclasses(ValueRule).values()]
