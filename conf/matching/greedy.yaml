# One UE at a time takes the choice that scores best so far.
_target_: nomamec.matching.greedy.Greedy
