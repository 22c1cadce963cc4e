"""Importing users' classes, and the identity of their code and objects."""
