"""`python -m hpcfermi`."""

from hpcfermi.cli.main import main

main()
