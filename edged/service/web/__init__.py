"""The optional HTTP listener: a live page, metrics and a health check. It changes nothing."""
