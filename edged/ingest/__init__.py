"""Private. Bytes in, steps out. Time is an argument."""
