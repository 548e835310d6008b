"""What follows from the runs of a scan together: limits, derivatives and integrals."""
