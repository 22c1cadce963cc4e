# Simulated annealing over the paper's moves.
_target_: nomamec.matching.annealing.Annealing
