"""Cases that once failed, stored whole, so that they outlive a change in their campaign's `draw`.

python -m tests.campaigns.pins NAME SEED TITLE adds one.
"""

import dataclasses
import importlib
import json
import sys
from pathlib import Path

import numpy as np

from . import runner

FOLDER = Path(__file__).parent / "pinned"


def _encoded(value, arrays):
    if isinstance(value, np.ndarray | np.generic):
        arrays[key := str(len(arrays))] = value
        return {"array": key}
    if isinstance(value, type | np.dtype):
        return {"dtype": np.dtype(value).name}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"record": [type(value).__module__, type(value).__name__, _encoded(fields, arrays)]}
    if isinstance(value, dict):
        return {"dict": {key: _encoded(each, arrays) for key, each in value.items()}}
    return [_encoded(each, arrays) for each in value] if isinstance(value, tuple) else value


def _decoded(value, arrays):
    match value:
        case {"array": key}:
            return arrays[key][()]
        case {"dtype": name}:
            return np.dtype(name).type
        case {"record": [module, name, fields]}:
            return getattr(importlib.import_module(module), name)(**_decoded(fields, arrays))
        case {"dict": items}:
            return {key: _decoded(each, arrays) for key, each in items.items()}
    return tuple(_decoded(each, arrays) for each in value) if isinstance(value, list) else value


def save(name, seed, title):
    arrays = {}
    layout = json.dumps(_encoded(runner.named(name).draw(int(seed)), arrays))
    (FOLDER / name).mkdir(parents=True, exist_ok=True)
    np.savez_compressed(FOLDER / name / title, layout=layout, **arrays)


def load(name, title):
    with np.load(FOLDER / name / f"{title}.npz") as arrays:
        return _decoded(json.loads(str(arrays["layout"])), arrays)


def every():
    return sorted((path.parent.name, path.stem) for path in FOLDER.glob("*/*.npz"))


if __name__ == "__main__":
    save(*sys.argv[1:])
