"""The proof for `objective=max` with one server for each UE; docs/exact.md has the derivation."""
