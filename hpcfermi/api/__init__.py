"""The Python interface. Each name has a module, so that reading a run loads no engine."""
