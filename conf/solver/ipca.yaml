# The paper's Algorithm 1: successive convex approximation, in CVXPY.
_target_: nomamec.solvers.ipca.Ipca
