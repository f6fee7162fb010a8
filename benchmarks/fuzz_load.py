"""Alter model files at random for so many seconds, and report anything but a load or an InputError.

Damaged bytes mostly fail the zip's checksum, so most cases change the JSON or an array and pack the file anew.
"""

import io
import json
import random
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import lagwise as lw

ODD_VALUES = [
    None,
    True,
    0,
    -1,
    1,
    2,
    7,
    10**6,
    10**30,
    0.5,
    1e308,
    "",
    "x",
    [],
    {},
    {"array": 0},
    {"float": "nan"},
    {"tuple": []},
]


@cache
def originals() -> list[dict[str, bytes]]:
    files = sorted(Path(__file__).parent.parent.glob("tests/formats/version*/*.lw"))
    return [{name: archive.read(name) for name in archive.namelist()} for archive in map(zipfile.ZipFile, files)]


def places(node: Any) -> Iterator[tuple[Any, Any]]:
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


def altered_json(content: bytes, rng: random.Random) -> bytes:
    document = json.loads(content)
    (node, key), (other, other_key) = rng.choices(list(places(document)), k=2)
    if (kind := rng.random()) < 0.15:
        del node[key]
    else:
        node[key] = json.loads(json.dumps(other[other_key])) if kind < 0.35 else rng.choice(ODD_VALUES)
    return json.dumps(document).encode()


def altered_array(content: bytes, rng: random.Random) -> bytes:
    array, packed = np.load(io.BytesIO(content)), io.BytesIO()
    choices = (
        array[1:],
        array[:0],
        array.T,
        array[None],
        array.real.astype(np.int8),
        array * 1j,
        array * 10**9,
        array * np.nan,
    )
    np.save(packed, rng.choice(choices))
    return packed.getvalue()


def attempt(seed: int, folder: Path) -> str | None:
    """What went wrong with one altered file, if anything did."""
    rng = random.Random(seed)
    members, packed, kind = dict(rng.choice(originals())), io.BytesIO(), rng.random()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind < 0.85:
            name = "model.json" if kind < 0.6 else rng.choice(list(members)[1:])
            members[name] = (altered_json if kind < 0.6 else altered_array)(members[name], rng)
        with zipfile.ZipFile(packed, "w", rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        data = bytearray(packed.getvalue())
        for _ in range(rng.randint(1, 4) if kind >= 0.85 else 0):
            data[-rng.randrange(1, min(len(data), rng.choice([200, 2000, 10**9])))] = rng.randrange(256)
        (folder / "altered.lw").write_bytes(data)
        try:
            lw.load(folder / "altered.lw")
        except lw.InputError:
            pass
        except Exception as error:
            return f"seed {seed}: {error!r}"
    return None


if __name__ == "__main__":
    deadline, seed, faults = time.monotonic() + float(sys.argv[1] if len(sys.argv) > 1 else 600), 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        while time.monotonic() < deadline:
            if fault := attempt(seed, Path(scratch)):
                faults += 1
                print(fault, flush=True)
            seed += 1
    print(f"{seed:,} files, {faults} faults")
    sys.exit(bool(faults))
