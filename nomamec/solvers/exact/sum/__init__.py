"""The kernels for `objective=sum`; docs/exact.md has the derivation.

They share one folder because a kernel's cache is keyed on its own folder and on `exact/`.
"""
