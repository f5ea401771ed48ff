"""The checked problem, the bounds that duality puts on it, and its `Result`."""
