"""The costs of `local` and `oracle`, between which a score is measured.

They are filed under a fingerprint of all that changes them, so a stale pair is never found. The
built-in tasks' are in the package, and `feedergym references` adds others to the cache folder.
"""

import json
import math
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ..caching import cache_folder, replace_file

BUILT_IN_FILE = Path(__file__).with_name("references.json")
VERSION = 1
"""Part of every key. Raise it when `local` or `oracle` changes, and build the file again."""


@dataclass(frozen=True)
class References:
    local_usd: float
    oracle_usd: float

    def score(self, cost_usd: float) -> float:
        return (self.local_usd - cost_usd) / (self.local_usd - self.oracle_usd)


def _cached_file(key: str) -> Path:
    return cache_folder() / f"references-{key}.json"


def find_references(key: str) -> References | None:
    stored = json.loads(BUILT_IN_FILE.read_text(encoding="utf-8")).get(key)
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = stored or json.loads(_cached_file(key).read_text(encoding="utf-8"))
        found = References(float(stored["local_usd"]), float(stored["oracle_usd"]))
        if 0 < found.local_usd - found.oracle_usd < math.inf:
            return found
    return None


def cache_references(key: str, references: References) -> None:
    replace_file(_cached_file(key), json.dumps(asdict(references)).encode())
