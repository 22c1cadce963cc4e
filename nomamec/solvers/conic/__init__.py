"""What the CVXPY solvers share. CVXPY itself is imported only when a program is first compiled."""
