# Each UE takes its strongest free links.
_target_: nomamec.matching.strongest.Strongest
