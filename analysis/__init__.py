"""The scripts behind the figures and tables of docs/."""
