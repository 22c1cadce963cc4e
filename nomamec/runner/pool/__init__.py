"""The pool of actors that run batches of trials.

`pool.py`, `dispatch.py`, `recovery.py` and `actor.py` run in the driver, `work.py` runs on an
actor, and `messages.py` and `preparation.py` are what passes between them.
"""
