"""Importing users' classes, and the identity of their code and objects.

`identity.py` is the entry. Code in a file counts by its syntax tree (`sources.py`), an installed
library by its version (`libraries.py`), and all else by what it can reach (`fingerprint.py`).
"""
