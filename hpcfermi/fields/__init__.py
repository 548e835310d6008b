"""The auxiliary field of a theory: its weight, its Markov chain, and what to expect of it."""
