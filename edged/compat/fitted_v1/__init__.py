"""The model that release 0.1.0 fitted: from raw readings to the N(0, 1) scores of the paper.

Nothing learns these parameters any more. They come from that release's bundles, which keep their G.

    reading ─ cleaning ─ cycles ─ forecast ─ baselines ─ table ─ score

From the forecast on, a stream has several *lanes*, which `lanes.py` lists.
"""
