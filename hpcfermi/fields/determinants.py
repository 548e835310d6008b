"""The two fermion determinants of a field, held as logarithms since they overflow a double."""

import math
from dataclasses import dataclass
from typing import Any


def wrapped(log_value: complex) -> complex:
    """The same logarithm with its phase in [−π, π]."""
    return complex(log_value.real, math.remainder(log_value.imag, 2 * math.pi))


@dataclass(frozen=True)
class Determinants:
    """log det M of each species: the real part is log|det M|, the imaginary part the phase."""

    up: complex
    down: complex

    @property
    def log_product(self) -> complex:
        """log (det M↑ det M↓)."""
        return wrapped(self.up + self.down)

    def distance(self, other: "Determinants") -> float:
        """The larger difference in log det, phases included."""
        return max(abs(wrapped(self.up - other.up)), abs(wrapped(self.down - other.down)))

    def as_json(self) -> dict[str, Any]:
        """The modulus and phase of each species."""
        species = {"up": self.up, "down": self.down}
        return {name: {"log_abs": v.real, "phase": v.imag} for name, v in species.items()}
