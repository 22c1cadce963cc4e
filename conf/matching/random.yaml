# One legal matching, picked by chance.
_target_: nomamec.matching.random.RandomMatching
