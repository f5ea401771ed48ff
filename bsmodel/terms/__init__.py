"""What fits and penalties share."""
