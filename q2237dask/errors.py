"""The one exception that users are meant to see."""


class InputError(ValueError):
    """A mistake that the user can put right. The message names the file, line or key."""
