"""The model of a fitted bundle: from raw readings to the N(0, 1) scores that the paper assumes.

`calib fit` learns the parameters, and tests them by running these same kernels on the history.

    reading ─ cleaning ─ cycles ─ forecast ─ baselines ─ table ─ score

From the forecast on, a stream has several *lanes*, which `lanes.py` lists.
"""
