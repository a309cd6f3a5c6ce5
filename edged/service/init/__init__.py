"""`edged init`: from what a broker carries to a configuration that watches it."""
