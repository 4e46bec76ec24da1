"""What limbwise raises and warns of."""


class InputError(ValueError):
    """A fault in the user's input. The message is one line that names the file, the place and the cause."""


class LimbwiseWarning(UserWarning):
    """Something that the user should know, but that does not stop the run."""
