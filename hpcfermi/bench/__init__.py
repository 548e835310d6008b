"""The measurements behind `hpcfermi bench`. docs/methods.md gives the method."""
