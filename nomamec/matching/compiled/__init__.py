"""FS-URHSM with `solver=exact` as one kernel, for problems so small that Python would dominate.

`fs_urhsm.py` defines the search. This takes the same moves in the same order, and a test holds it
to the same matchings, steps and counters. A search of your own needs nothing like it.
"""

from nomamec.matching.compiled.fs_urhsm import has_compiled_form, search_compiled

__all__ = ["has_compiled_form", "search_compiled"]
