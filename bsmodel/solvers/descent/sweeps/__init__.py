"""The compiled sweeps over a working set, one group at a time."""
