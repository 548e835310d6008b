"""The `hpcfermi` command."""
