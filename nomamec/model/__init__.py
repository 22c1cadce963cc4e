"""The system: instances, matchings, allocations, the schemes and the audit. NumPy only."""
