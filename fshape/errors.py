"""What Fshape raises and warns of."""


class FshapeError(Exception):
    """Base of every error that Fshape raises on purpose. Its message is meant for the user."""


class InputError(FshapeError, ValueError):
    """A file, shape or setting cannot be used. The message names it, the cause and the remedy."""


class BackendError(FshapeError, RuntimeError):
    """The backend that was asked for cannot run on this machine."""


class ClusterError(FshapeError, RuntimeError):
    """A cluster cannot go on. `cause` lacks the way to resume, which a front end words for itself."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.cause} Then the same call goes on from here, if it has a checkpoint or runs a study."


class FshapeWarning(UserWarning):
    """The work goes on, but its speed or its result deserves a look."""
