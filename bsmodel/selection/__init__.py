"""Paths over a penalty's parameter, and ways to choose among their values."""
