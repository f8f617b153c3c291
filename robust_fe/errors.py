"""The errors that a user can mend. The command line prints them without a traceback."""


class InputError(ValueError):
    """Bad options, lists or models. The message gives the file, the cause and the remedy."""


class AudioError(InputError):
    """One utterance cannot be used. A batch reports it and goes on to the next."""


class NoModelError(InputError):
    """No bundled model fits the settings; one has to be trained."""
