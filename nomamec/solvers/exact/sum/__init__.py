"""The kernels for `objective=sum`; docs/exact.md, sections 5 and 6, has the derivation.

`value(f)` is a UE's least EDT when it gets f hertz of its server. It never rises with f, but it is
often not convex. In reading order:

curve: samples of `value`, and a proven lower bound on it between them.
relaxation: from those bounds and a price on the CPU, a lower bound on a group's sum.
division: branch and bound on that relaxation, which gives the best division of one CPU.
group: what `solver=exact` calls.
cache: curves that are kept between calls.
bracket: quick bounds on a group, for the searches.
pricing: what `matching=optimal` calls.
"""
