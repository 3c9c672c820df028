"""The one error and the warnings that the package raises on purpose."""

from numbers import Integral


class InputError(ValueError):
    """Input that the user must mend. The message names the cause and, where there is one, the way on."""


class FitWarning(UserWarning):
    """Something about the data or the fit that the analyst should read before trusting the result."""


class FitNote(FitWarning):
    """What was done with the input. It is no reason to distrust the results."""


def whole_number(flag: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{flag} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
