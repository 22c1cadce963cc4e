"""Everything that touches Ray. A sweep imports it only when there is work for actors."""
