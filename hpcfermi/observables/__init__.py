"""From a field and its Green functions to the numbers that a run stores."""
