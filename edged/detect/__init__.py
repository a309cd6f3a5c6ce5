"""Private. Scores in, W and G out: the paper, and nothing about incidents."""
