"""The package's exceptions."""

import grpc

Code = grpc.StatusCode


class Error(Exception):
    """A failure of a call. Its text is the server's, unless the package itself found the fault.

    Attributes:
        code: A `grpc.StatusCode`, such as NOT_FOUND for a filter that is not registered.
        retry_after: If an overloaded server refused the call, the seconds after which to try
            again. Otherwise None.
    """

    def __init__(self, code: grpc.StatusCode, message: str, retry_after: float | None = None):
        super().__init__(message)
        self.code = code
        self.retry_after = retry_after

    def __reduce__(self) -> tuple[type["Error"], tuple[object, ...]]:
        # A pool of processes pickles the exceptions of its workers.
        return type(self), (self.code, str(self), self.retry_after)


class ArgumentError(Error, ValueError):
    """An argument that the package refuses without asking the server. It is INVALID_ARGUMENT."""


def invalid(message: str) -> ArgumentError:
    return ArgumentError(Code.INVALID_ARGUMENT, message)


def explain(context: str, error: Error) -> Error:
    return type(error)(error.code, f"{context}: {error}", error.retry_after)
