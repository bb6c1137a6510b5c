"""The two ways in which any layer says no."""


class InputError(ValueError):
    """A file, argument or request is wrong. The message names where, why, and what is allowed."""


class Refused(Exception):
    """The input is well formed, but a check or a rule forbids going on."""

    def __init__(self, reason: str, message: str, remedy: str = "") -> None:
        super().__init__(message)
        self.reason = str(reason)
        self.remedy = remedy
