"""Saved fits as files: a ZIP archive of the header and arrays of `saved_format`, with no pickle."""

import io
import json
import lzma
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO

import numpy as np

from pylqs.files import replacing
from pylqs.results.record import Record
from pylqs.results.saved_format import FORMAT, Arrays, Header, Namespace, flatten, rebuild, refuse_newer

_HEADER = "fit.json"
_BROKEN_ARCHIVE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)
_BROKEN_CONTENT = (KeyError, IndexError, TypeError, AttributeError, ValueError, EOFError)

Target = str | os.PathLike[str] | IO[bytes]


def write(record: Record, target: Target) -> None:
    header, arrays = flatten(record)
    if not isinstance(target, str | os.PathLike):
        _require_binary(target, "write")
        return _pack(header, arrays, target)
    with replacing(target, "the fit") as stream:
        _pack(header, arrays, stream)


def read(source: Target, namespace: Namespace) -> Record:
    if namespace is not None and not isinstance(namespace, Mapping):
        raise TypeError(f"namespace must be a dict such as {{'f': f}}, not {type(namespace).__name__}.")
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as stream:
            return _read(stream, repr(os.fspath(source)), namespace)
    _require_binary(source, "read")
    return _read(source if source.seekable() else io.BytesIO(source.read()), "The stream", namespace)


def _require_binary(stream: object, method: str) -> None:
    if isinstance(stream, io.TextIOBase) or not hasattr(stream, method):
        raise TypeError(
            f"path must be a file name or a file opened in binary mode, not {type(stream).__name__}."
        )


def _pack(header: Header, arrays: Arrays, stream: IO[bytes]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        # The list lets a reader notice a member that damage to the archive's directory has hidden.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header | {"arrays": list(arrays)}, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _read(stream: IO[bytes], name: str, namespace: Namespace) -> Record:
    def damaged(fault: object) -> str:
        return f"{name} is damaged ({fault}). Restore it from a copy, or fit and save again."

    foreign = f"{name} is not a fit saved by pylqs. pylqs.load reads the files that fit.save writes."
    start = stream.tell()
    opening = stream.read(2)
    stream.seek(start)
    if opening != b"PK":
        if opening[:1] == b"\x80":
            raise ValueError(
                f"{foreign} This looks like a pickle: open it with pickle.load, if you trust it."
            )
        raise ValueError(foreign if opening else damaged("it is empty"))
    try:
        with zipfile.ZipFile(stream) as archive:
            is_fit = _HEADER in archive.namelist()
            # Reading a member whole checks its CRC before anything parses it.
            members = {member: archive.read(member) for member in archive.namelist() if is_fit}
        header = json.loads(members[_HEADER]) if is_fit else None
    except _BROKEN_ARCHIVE as error:
        raise ValueError(damaged(f"cut short or altered: {error}")) from error
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(foreign)
    refuse_newer(header, name)
    try:
        arrays = {
            key: np.lib.format.read_array(io.BytesIO(members.pop(f"{key}.npy")), allow_pickle=False)
            for key in header["arrays"]
        }
        return rebuild(header, arrays, namespace)
    except _BROKEN_CONTENT as error:
        raise ValueError(
            damaged(f"{error} is missing" if isinstance(error, KeyError) else str(error))
        ) from error
