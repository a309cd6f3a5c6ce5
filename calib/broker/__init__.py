"""History to and from a broker."""
