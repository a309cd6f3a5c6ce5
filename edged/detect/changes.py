"""The ways in which a stream's scores can change."""

UP, DOWN, NOISIER, QUIETER = range(4)
