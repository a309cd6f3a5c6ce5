"""Learning a bundle from history. `fit.py` lists the stages."""
