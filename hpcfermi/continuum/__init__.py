"""The infinite gas in the continuum, from runs on several lattices and boxes. Here m = T = 1."""
