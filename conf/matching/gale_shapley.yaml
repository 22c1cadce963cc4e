# Deferred acceptance for servers, then RBs, then helpers.
_target_: nomamec.matching.gale_shapley.GaleShapley
