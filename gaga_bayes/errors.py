"""The one error and the warnings that the package raises on purpose."""


class InputError(ValueError):
    """Input that the user must mend. The message names the cause and, where there is one, the way on."""


class FitWarning(UserWarning):
    """Something about the data or the fit that the analyst should read before trusting the result."""


class FitNote(FitWarning):
    """What was done with the input. It is no reason to distrust the results."""
