"""The errors that a user can cause. Each message is one line that names the cause."""


class StreamHawkesError(Exception):
    """Base of every error that is the caller's to fix; the command line exits with status 2."""


class ParameterError(StreamHawkesError, ValueError):
    """A model parameter or a setting is impossible."""


class InputError(StreamHawkesError, ValueError):
    """Data, or a saved file, cannot be read as it is."""


class FitError(StreamHawkesError, ValueError):
    """No model can be fitted to these data."""


class TickError(InputError):
    """One tick or message was refused.

    Args:
        message: One line that names the cause.
        reason: A short label to count it under, kept as the attribute `reason`.
    """

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message, reason)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[0])


class MissingExtraError(StreamHawkesError, ImportError):
    """An optional dependency is not installed."""

    @classmethod
    def needed_for(cls, feature: str, extra: str) -> "MissingExtraError":
        return cls(
            f"{feature} needs the '{extra}' extra: in a clone of streamhawkes, "
            f"run pip install '.[{extra}]'"
        )


def check_format_version(what: str, found: object, supported: int) -> int:
    """Return a saved file's format version, refusing one that a later release wrote."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"not a streamhawkes {what}: it has no format version")
    if found > supported:
        raise InputError(
            f"this {what} has format version {found}, and this release reads up to "
            f"{supported}: upgrade streamhawkes"
        )
    return found
