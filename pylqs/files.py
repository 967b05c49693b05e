"""Writing a file so that a crash or a full disk leaves an earlier one as it was."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def replacing(target: str | os.PathLike[str], what: str = "the file") -> Iterator[IO[bytes]]:
    """A binary stream whose content takes the place of `target` once it is complete."""
    path = Path(os.path.realpath(os.path.expanduser(target)))
    if path.exists() and not path.is_file():  # A rename would replace a device or a pipe.
        with path.open("wb") as stream:
            yield stream
        return
    draft = path.with_name(f".pylqs-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise OSError(
            error.errno, f"Cannot save {what}: {error.strerror or error}", os.fspath(target)
        ) from error
    finally:
        if draft.exists():
            draft.unlink()
