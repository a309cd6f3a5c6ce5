"""`edged demo`: the real commands at work on a simulated plant."""
