"""`solve` at T = 0, in the units m = E_F = 1: its runs, the terms of their errors, and its plan."""
