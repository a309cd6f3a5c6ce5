"""Errors that end a command with a message, never a traceback."""


class InputError(ValueError):
    """Bad usage, configuration or input. The text gives the place, the cause and the fix."""


class RunError(RuntimeError):
    """Something failed while running, through no mistake in the input."""
