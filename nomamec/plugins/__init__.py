"""Importing users' classes, and the identity of their code and objects.

`identity.py` is the entry. What counts, and where that is worked out:

- Code in a file, by its syntax tree: `sources.py`.
- An installed library, by its version: `libraries.py`.
- What a loaded module holds beyond its file: `loaded.py`, for the names that `reach.py` finds.
- A file or an environment variable that the code names, by its content: `inputs.py`.
- Objects and a notebook's code, by all that they reach: `fingerprint.py`.
"""
