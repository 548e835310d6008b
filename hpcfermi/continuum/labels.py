"""What tables and figures call the results of `solve`."""

from hpcfermi.continuum.ground.results import LABELS
from hpcfermi.continuum.state import RESULTS

# The symbol and the meaning of each, in the order of a table.
NAMES = {name: own[:2] for name, own in RESULTS.items()} | LABELS


def symbol(name: str, dim: int) -> str:
    """That of one of the `NAMES`."""
    return NAMES[name][0].replace("^(4−d)", ("³", "²", "")[dim - 1])
