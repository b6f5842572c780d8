"""What Fshape raises and warns of."""


class FshapeError(Exception):
    """Base of every error that Fshape raises on purpose. Its message is meant for the user."""


class InputError(FshapeError, ValueError):
    """A file, shape or setting cannot be used. The message names it, the cause and the remedy."""


class BackendError(FshapeError, RuntimeError):
    """The backend that was asked for cannot run on this machine."""


class FshapeWarning(UserWarning):
    """The work goes on, but its speed or its result deserves a look."""
