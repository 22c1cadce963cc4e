"""`matching=optimal`: the best matching with a lower bound that proves it."""
