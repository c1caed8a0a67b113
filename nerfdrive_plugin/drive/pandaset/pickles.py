"""Pickled pandas tables, read without pandas and without running anything that the file names."""

import gzip
import io
import pickle
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.limits import MAX_FILE_BYTES, check_file_size
from nerfdrive_plugin.support.messages import NerfdriveError


class _Inert:
    """Stands for a class or function of pandas or numpy, and only keeps what it is given."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


ADMITTED = {
    "numpy": {"ndarray", "dtype", "_reconstruct", "_frombuffer"},
    "pandas": {"DataFrame", "BlockManager", "_new_Index", "Index", "RangeIndex", "Int64Index", "_unpickle_block"},
}


class _ArraysOnly(pickle.Unpickler):
    def __init__(self, content: bytes, path: Path) -> None:
        super().__init__(io.BytesIO(content))
        self.path = path

    def find_class(self, module: str, name: str) -> Any:
        if name in ADMITTED.get(module.partition(".")[0], ()) or (module, name) == ("builtins", "slice"):
            return type(name, (_Inert,), {})
        cause = f"the pickle names {module}.{name}, and only tables of arrays are read"
        raise NerfdriveError(self.path, cause, "Do not open it otherwise: use PandaSet's own file.")


def read_table(path: Path) -> dict[str, np.ndarray] | None:
    """Columns by name. None if the file is empty, truncated or holds no table."""
    check_file_size(path, path.stat().st_size)
    content = path.read_bytes()
    try:
        if content[:2] == b"\x1f\x8b":
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
            check_file_size(f"{path}, unpacked", len(content))
        state = _ArraysOnly(content, path).load().state
        return _columns(state.get("_data") or state["_mgr"])
    except (pickle.UnpicklingError, zlib.error, EOFError, OSError, MemoryError, ArithmeticError):
        return None
    except (AttributeError, LookupError, TypeError, ValueError):  # A pickle of another structure.
        return None


def _columns(manager: _Inert) -> dict[str, np.ndarray]:
    """Before pandas 1.3 a manager's blocks are in its state, and from then on in its arguments."""
    if manager.state:
        parts = manager.state[3]["0.14.1"]
        axes = parts["axes"]
        blocks = [(block["values"], block["mgr_locs"]) for block in parts["blocks"]]
    else:
        axes = manager.arguments[1]
        blocks = [block.arguments[:2] for block in manager.arguments[0]]
    names = _array(axes[0].arguments[1]["data"])
    columns: dict[str, np.ndarray] = {}
    for values, places in blocks:
        chosen = slice(*places.arguments) if type(places).__name__ == "slice" else _array(places)
        columns |= dict(zip(names[chosen], np.atleast_2d(_array(values))))
    if len({column.shape for column in columns.values()}) > 1:
        raise ValueError("columns of several lengths")
    return columns


def _array(stored: _Inert) -> np.ndarray:
    if stored.state is None:  # Protocol 5.
        data, kind, shape, order = stored.arguments
    else:
        _, shape, kind, fortran, data = stored.state
        order = "F" if fortran else "C"
    if isinstance(data, list):
        return np.array([str(item) for item in data], object).reshape(shape)
    dtype = np.dtype(str(kind.arguments[0])).newbyteorder(kind.state[1])
    if dtype.kind not in "biuf":
        raise ValueError("not numbers")
    return np.frombuffer(data, dtype).reshape(shape, order=order)
