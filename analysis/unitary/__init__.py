"""The unitary gas beside the experiment: the runs and the tables of docs/unitary.md."""
