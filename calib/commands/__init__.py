"""One module for each command, with `add_arguments(parser)` and `run(args)`.

A module's docstring is its help. Heavy imports stay inside `run`, so that `--help` is quick and
works without the `calib` extra.
"""
