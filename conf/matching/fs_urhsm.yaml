# The paper's Algorithm 2: swaps and leave-and-join moves, until stable.
_target_: nomamec.matching.fs_urhsm.FsUrhsm
