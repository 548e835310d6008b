"""What `tune` does: it makes runs and analyzes them in turn, until one meets a target."""
