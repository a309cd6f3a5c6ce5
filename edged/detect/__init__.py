"""Private. Numbers in, events out: no sockets, files, clocks or logging."""
