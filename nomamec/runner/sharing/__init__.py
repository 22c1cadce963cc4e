"""Sharing the groups of one search among several processes. Start reading at `leader.py`.

The *leader* runs the trial. Its *workers* are otherwise idle actors, which score groups for it.
"""
