"""Private. Version 1 of each format, which nothing else knows of."""
