# Alternating optimisation, the baseline of the paper's Fig. 3.
_target_: nomamec.solvers.ao.Ao
