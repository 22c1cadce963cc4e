"""The proof for `objective=max` with one server for each UE; docs/exact.md has the derivation.

The words
    level: a value that every UE's EDT must reach, that is, not exceed.
    option: a UE with a helper, a server and an RB. Its helper and RB together are its *route*.
    need: the least CPU with which an option reaches a level. Its *load* is that over the server's.
    A level is reachable just when each UE can take an option and no resource is overdrawn.
    To *refute* a level is to prove that it is not. That makes it a lower bound.

Why a bound is valid
    The first bound gives one UE the best of everything (`Best.__init__`). Only `Best.refute`
    raises it, once one of three arguments is complete, so a time limit cannot spoil it. Each
    holds for any prices, and looks at every option. So all that suggests prices, levels or
    matchings can cost time, but cannot make a bound false.
    1. The UEs' cheapest options together cost more than all resources (`table.price_all`), in
       the problem or in an easier one (`OptionSpace.merged`); or one UE has no option at all.
    2. The UEs are worth more than the servers can earn from whole UEs (`knapsack.py`).
    3. No choice among the options that argument 1 leaves alive fits (`tree.py`).
    `needs.py` says why most options can be passed over unsolved, and `NeedTable.proven_level`
    allows for the error in those that are solved. A need that is too low only weakens a bound.
    A bound at `Incumbent.ceiling` proves that no matching is feasible.

Start reading at `search.py`.
"""
