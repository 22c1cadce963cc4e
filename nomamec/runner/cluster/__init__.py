"""Reaching Ray: starting a private one, joining the user's cluster, and passing calls to actors.

Start reading at `session.py`. Nothing outside this folder imports Ray.
"""
