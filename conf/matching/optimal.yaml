# The best matching, with a proven lower bound. Needs solver=exact.
_target_: nomamec.matching.optimal.Optimal
