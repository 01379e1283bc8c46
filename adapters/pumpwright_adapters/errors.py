"""The one error that means "mend your input"."""


class InputError(Exception):
    """Bad input from a user. The message names the file, the place, the fault and the remedy."""
