"""Schemes that users write as formulas: how one is stated, checked for mistakes and graded."""
