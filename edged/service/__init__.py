"""Private. Everything that touches the world."""
