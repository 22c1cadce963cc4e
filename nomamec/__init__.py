"""Experiment sweeps and proven optima for helper-assisted NOMA mobile edge computing."""
