"""The optional HTTP listener: the live page, metrics and a health check."""
