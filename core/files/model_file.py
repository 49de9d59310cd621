"""The `.ssd` file: a zip of one JSON document and plain numeric arrays. See docs/model-file.md."""

from __future__ import annotations

import hashlib
import json
import math
import os
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from ..about import VERSION
from ..arrays import Array, blocks
from ..errors import InputError
from ..fitting.fit import Fit
from ..progress import checkpoint
from ..settings import MapSettings
from ..threads import in_threads
from .model_checks import check_consistency, check_sizes
from .model_format import from_document, to_document

FORMAT = "spatial-disaggregation-model"
FORMAT_VERSION = 4
_DOCUMENT = "model.json"
_CHUNK = 1 << 22
_MOST_OPEN = 64


class _NotReadableError(InputError):
    """The file is sound, but not one for this release."""


def write_model(path: str | os.PathLike[str], model: Fit, shown: MapSettings) -> None:
    members: dict[int, str] = {}  # Periods share most of their arrays.
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def store(value: Any) -> Any:
            if not isinstance(value, np.ndarray):
                return value.item()
            if id(value) in members:
                return {"$array": members[id(value)]}
            member = members[id(value)] = f"arrays/{len(members)}.npy"
            value = np.ascontiguousarray(value)
            with archive.open(member, "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(
                    file, np.lib.format.header_data_from_array_1_0(value)
                )
                data = value.reshape(-1).view(np.uint8)
                for start in range(0, len(data), _CHUNK):
                    checkpoint()
                    file.write(data[start : start + _CHUNK].tobytes())
            return {"$array": member}

        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": VERSION}
        document = json.loads(json.dumps({**header, **to_document(model, shown)}, default=store))
        text = json.dumps({**document, "checksum": _checksum(document, archive)}, indent=1)
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), text)


def read_model(path: str | os.PathLike[str]) -> tuple[Fit, MapSettings]:
    """The model, and the settings that its maps were first made with."""
    try:
        with zipfile.ZipFile(path) as archive:
            text = b"{}"
            if _DOCUMENT in archive.namelist():
                check_sizes(archive, _DOCUMENT, Path(path).stat().st_size)
                with archive.open(_DOCUMENT) as file:
                    # With no size, zipfile unpacks all there is, whatever size the zip states.
                    text = file.read(archive.getinfo(_DOCUMENT).file_size)
            document = json.loads(text)
            _check_header(path, document)
            stated = document.get("checksum")
            if (stated or document["format_version"] > 2) and stated != _checksum(
                document, archive
            ):
                raise ValueError("it was changed after it was saved")
            arrays = _read_arrays(archive)

            def restore(item: dict[str, Any]) -> Any:
                return arrays[item["$array"]] if "$array" in item else item

            model, shown = from_document(json.loads(text, object_hook=restore))
            check_consistency(model)
    except _NotReadableError:
        raise
    except OSError as error:
        raise InputError(
            f"The model '{path}' cannot be opened ({error.strerror or error}). Check the path."
        ) from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        ArithmeticError,
        SyntaxError,
        TokenError,
    ) as error:
        raise InputError(
            f"'{path}' is cut off, damaged or not a model file ({error}). Copy it again, or fit "
            "and save the model again."
        ) from error
    return model, shown


def _checksum(document: dict[str, Any], archive: zipfile.ZipFile) -> str:
    """An edited number, or an array of another file, would give a wrong map that looks right."""
    arrays = {
        info.filename: info.CRC for info in archive.infolist() if info.filename.endswith(".npy")
    }
    text = json.dumps([document["model"], document["shown"], arrays], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _check_header(path: str | os.PathLike[str], header: dict[str, Any]) -> None:
    if header.get("format") != FORMAT:
        raise _NotReadableError(
            f"'{path}' is not a Spatial Disaggregation model. Choose a .ssd file that a fit saved."
        )
    if header["format_version"] > FORMAT_VERSION:
        raise _NotReadableError(
            f"'{path}' has format {header['format_version']}, from a newer release. This one "
            f"reads up to format {FORMAT_VERSION}. Upgrade the plugin."
        )


def _read_arrays(archive: zipfile.ZipFile) -> dict[str, Array]:
    """Unpacked side by side. zipfile bears threads that read, but not those that open or close."""
    members, arrays = [m for m in archive.infolist() if m.filename.endswith(".npy")], []
    for block in blocks(len(members), elements=_MOST_OPEN):
        with ExitStack() as stack:
            opened = [(stack.enter_context(archive.open(m)), m) for m in members[block]]
            arrays += in_threads(lambda pair: _read_array(*pair), opened)
    return {member.filename: array for member, array in zip(members, arrays)}


def _read_array(file: IO[bytes], member: zipfile.ZipInfo) -> Array:
    """Numbers only, and exactly as many as the member has room for."""
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biuf":
        raise ValueError(f"{member.filename} is not numeric")
    if file.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
        raise ValueError(f"the shape of {member.filename} does not fit its size")
    data = bytearray()
    while chunk := file.read(_CHUNK):
        checkpoint()
        data += chunk
    return np.frombuffer(data, dtype).reshape(shape)
