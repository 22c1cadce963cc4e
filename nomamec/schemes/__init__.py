"""Ready-made schemes, written as a user would write them. Copy a file to start your own."""

from nomamec.schemes.helper_assisted import HelperAssisted
from nomamec.schemes.one_band import SharedBand, UplinkNoma

__all__ = ["HelperAssisted", "SharedBand", "UplinkNoma"]
