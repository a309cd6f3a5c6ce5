"""Private. Values in; expected values and scores out. It owns the baselines."""
