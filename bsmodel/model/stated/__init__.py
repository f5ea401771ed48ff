"""A problem in its user's terms: reading the arguments and points, and giving them back."""
