"""The three ways in which things go wrong."""


class InputError(ValueError):
    """Bad input. The message is one line that names the key, file or field, and the fix."""


class SolveError(RuntimeError):
    """A solver could not reach an answer. This says nothing about feasibility."""


class AuditError(ValueError):
    """A matching or an allocation breaks a limit of the model, which the message names."""
