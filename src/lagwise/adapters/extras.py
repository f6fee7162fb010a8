"""Say how to install a library that an adapter needs."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(library: str) -> Iterator[None]:
    """Wrap the imports from `library`. One that is installed but broken keeps its own error."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != library:
            raise
        raise ModuleNotFoundError(
            f"This adapter needs {library}. Install it with: pip install 'lagwise[{library}]'", name=library
        ) from None
