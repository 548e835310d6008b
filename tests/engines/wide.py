"""A job of 144 modes, which is more than two of ScaLAPACK's tiles a side."""

WIDE = {
    "fermions": {"p_fermi": 2.58, "spacing": 0.194, "n_radial": 4, "n_directions": 16},
    "time": {"temperature": 1.0, "slices": 4},
    "field": {"coupling": 1.0},
    "run": {"seed": 1, "chains": 1, "thermalize": 2, "sweeps": 3, "audit": False},
}
