"""Past steps in, a model out."""
