"""The attractive gas beside experiment: the runs and tables of docs/validation.md."""
