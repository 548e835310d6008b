"""Which observables get a panel in a figure, and what its axis calls them."""

import re
import textwrap
from collections.abc import Collection

from hpcfermi.observables.catalogue import (
    FIELD_LABELS,
    SCAN_LABELS,
    catalogue,
    is_in_gas_units,
    label_of,
)


def leading(names: Collection[str]) -> list[str]:
    """For a gas, what is in its own units or comes in no others; for a lattice, everything."""
    if not any(map(is_in_gas_units, {*names} - {"condensate_fraction"})):
        return list(names)
    kinds = catalogue().items()
    others = {*SCAN_LABELS, *(name for name, kind in kinds if kind.level in ("basic", "structure"))}
    others |= {"superfluid_density", "energy"}
    return [name for name in names if is_in_gas_units(name) or name not in others]


def typeset(label: str) -> str:
    """With subscripts such as that of T_F, and a power such as ^(4−d), in mathematical type."""
    label = re.sub(r"(?<![A-Za-z_])([A-Za-z])_(F|FG|B|s|c)\b", r"\1$_{\\mathrm{\2}}$", label)
    return re.sub(r"\^\((.*?)\)", r"$^{\1}$", label).replace("$$", "")


def axis_label(name: str) -> str:
    """The meaning of a reported name; a user's own stands as it is."""
    if name in FIELD_LABELS:
        return name.replace("_", " ")
    known = name in catalogue() or name in SCAN_LABELS
    return typeset(textwrap.fill(label_of(name), 26)) if known else name
