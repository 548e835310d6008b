"""What every layer needs, and that knows no physics."""
