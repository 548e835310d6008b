"""The low-rank engine: for a dilute gas, only the few directions that particles can occupy."""
