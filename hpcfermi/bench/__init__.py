"""The measurements behind `hpcfermi bench`. docs/performance.md gives the method."""
