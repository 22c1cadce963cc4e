# A genetic algorithm.
_target_: nomamec.matching.genetic.Genetic
