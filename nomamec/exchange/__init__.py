"""Instances out to other programs, and their answers back in."""
