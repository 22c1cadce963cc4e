"""`matching=optimal` for `objective=sum`, by branch and price. In reading order:

space: the options that a UE can take, and the capacities that they share.
bound: the lower bound that any prices on those capacities give, and why it is valid.
pricer: what options cost at given prices, and which of them are cheap.
master: the linear program that suggests prices, by column generation.
root: column generation over all options, which gives the best such bound.
merged: a much smaller relaxation, which gives a close bound early.
assignment, rounding: good matchings.
branching, tree: branch and bound, which closes what the best prices leave open.
search: the order of these steps.
settings: every tuning number. None of them bears on whether a bound is valid.

The reported bound is the highest that `Incumbent.raise_bound` has been given. Each of these holds
for all matchings and is given only once it is complete, so a time limit can strike anywhere:

1. `merged.best_case_bound`, or infinity if every UE needs an RB and there are too few.
2. `bound.lagrangian_bound` after each scan of `root.price_all_options`, first for the merged
   problem and then for the real one.
3. The least bound among the parts into which a `tree.Tree` has split the matchings.
"""

from nomamec.proofs.sum.search import close_sum_gap

__all__ = ["close_sum_gap"]
