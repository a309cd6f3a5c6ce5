"""Simulated plants: how long they run without an alarm, and the limit that meets a budget."""
