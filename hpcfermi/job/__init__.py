"""Job files, read and checked into frozen objects."""
