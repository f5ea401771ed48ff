"""A seeded campaign of hard problems: python -m tests.campaign --help."""
