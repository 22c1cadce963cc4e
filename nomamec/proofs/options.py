"""How the proofs store options. An option is one UE with a helper, a server and an RB.

A table of options has a row for each, with these columns, and −1 for no helper or no RB.
"""

import numpy as np
from numpy.typing import NDArray

IntArray = NDArray[np.int64]

UE, HELPER, SERVER, RB = range(4)
ANY_HELPER = -2
"""The helper of a UE without an RB, to which it makes no difference."""
