"""From a checked plan to stored trials. Start reading at `driver.py`.

`cluster/` reaches Ray, `pool/` keeps its actors busy, and `sharing/` spreads one search over them.
"""
