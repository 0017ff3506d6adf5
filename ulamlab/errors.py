"""The package's exceptions and warnings."""


class UlamLabError(Exception):
    """The base of every error that the package raises on purpose."""


class BadArgumentError(UlamLabError, ValueError):
    """An argument cannot be used. The message names it and says what to give instead."""


class FileError(UlamLabError):
    """A file cannot be read or written."""


class DamagedFileError(FileError):
    """A file's content is damaged, or is not a result."""


class NewerFormatError(FileError):
    """A file was written by a later release."""


class UlamLabWarning(UserWarning):
    """The base of every warning that the package gives on purpose."""


class SamplingWarning(UlamLabWarning):
    """A result rests on too few orbits, steps or cells to be trusted."""


class ConvergenceWarning(UlamLabWarning):
    """A solver gives fewer or less accurate results than was asked for."""


class CacheWarning(UlamLabWarning):
    """The cache could not be used. The result is not affected."""
