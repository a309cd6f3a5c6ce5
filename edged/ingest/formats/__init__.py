"""One file for each payload format, and the parts that they share."""
