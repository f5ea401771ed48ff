"""What is worked out from a model: bounds, tangents and simpler views of it."""
