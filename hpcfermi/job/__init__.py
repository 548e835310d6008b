"""Job files as text and as tables of typed keys. No physics: `model` gives the keys a meaning."""
