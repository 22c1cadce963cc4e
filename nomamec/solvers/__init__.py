"""Allocation solvers: from one group of UEs to its powers, shares, times and frequencies."""
