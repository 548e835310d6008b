"""The audit: independent checks of a chain's vertex, symmetries and determinants."""
