# Every matching, for small sizes.
_target_: nomamec.matching.exhaustive.Exhaustive
