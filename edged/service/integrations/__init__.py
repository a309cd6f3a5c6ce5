"""What edged publishes for other products, as pure functions of its own messages."""
