# A local method on SciPy, for schemes that are written as formulas.
_target_: nomamec.solvers.nlp.Nlp
