"""A folder for each family of methods, one table that routes, and one loop that runs them all."""
