"""The one exception that a user is meant to read."""


class InputError(ValueError):
    """A file, option or device is not as it must be. The message names the cause and the fix."""
