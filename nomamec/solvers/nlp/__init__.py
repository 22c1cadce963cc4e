"""`solver=nlp`: a local method for schemes that are written as formulas.

`symbols` records the formulas, `derivatives` turns the record into code, and `program` states a
group's problem with it. `slsqp` descends from one start, `starts` from several, and `choices`
takes the best of the discrete choices. docs/schemes.md gives the method's limits.
"""

from nomamec.solvers.nlp.solver import Nlp

__all__ = ["Nlp"]
