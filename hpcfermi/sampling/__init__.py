"""The updates and the Markov chain."""
