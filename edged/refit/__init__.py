"""What keeps a monitor learning: its streams, its store, and a new model now and then."""
