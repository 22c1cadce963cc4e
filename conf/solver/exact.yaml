# The global optimum of each group, from compiled kernels.
_target_: nomamec.solvers.exact.Exact
