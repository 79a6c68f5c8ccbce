"""What bitrush raises for a fault that its user can mend."""


class InputError(ValueError):
    """Bad input. The message is one sentence for the user that names the cause."""


class InputWarning(UserWarning):
    """Input that can be used, with a consequence that the user should know."""
