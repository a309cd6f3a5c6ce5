"""Private. How the numeric loops are compiled, and the arrays that they work on."""
