"""What can go wrong between a host and a box."""

from openmbox.errors import OpenmboxError


class NoReplyError(OpenmboxError):
    """The box could not be reached, or did not answer in time."""


class RefusedError(OpenmboxError):
    """The box answered with an error, and changed nothing."""


class NotReadyError(OpenmboxError):
    """The platform is in no state to do what was asked, or left that state on the way."""
