import os

# No test may reach a cluster that the developer's shell happens to name.
os.environ.pop("RAY_ADDRESS", None)
