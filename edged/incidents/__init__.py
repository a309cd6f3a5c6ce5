"""Private. W and G in, typed events out. It owns what is open, shelved and acknowledged."""
