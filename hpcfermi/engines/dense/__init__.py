"""The dense engine: whole n×n matrices, on one rank or dealt out to several."""
