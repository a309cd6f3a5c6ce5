"""Private. All that only version 1 of a bundle or a checkpoint needs."""
