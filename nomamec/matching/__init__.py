"""Matching searches: from an instance to each UE's helper, server and RB."""
