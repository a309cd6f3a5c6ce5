"""Learning a bundle from history. `fit.py` lists the stages.

Whatever judges the model is out of fold: each fifth of a stream's history is scored by cycles and
forecasts that were learnt from the other four.
"""
