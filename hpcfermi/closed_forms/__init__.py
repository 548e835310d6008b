"""Free fermions and one pair, which are solved exactly. They need no job and no theory."""
