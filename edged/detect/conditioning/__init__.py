"""Conditioning: from raw readings to the N(0, 1) scores that the paper assumes.

`calib fit` learns the parameters, and tests them by running these same kernels on the history.

    reading ─ intake ─ cycles ─ forecast ─ tracking ─ table ─ local statistic ─ W

From the forecast on, a stream has four *lanes*, which `lanes.py` lists. Each has its own score and
local statistic, and the stream's W is that of its strongest lane.
"""
