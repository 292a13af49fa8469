"""Find the runs under a folder, and sort them into comparisons that may be pooled."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...envs.errors import RunError
from ..config.settings import TARGET, flattened
from ..storage.atomic_files import read_json
from ..storage.run_folder import CONFIG_FILE, ERROR_FILE, RESULT_FILE, RESULT_VERSION

_SHAPE = {"task": str, "agent": str, "metrics": dict, "data": dict, "scoring": dict}
_LONGEST_LABEL = 120


@dataclass(frozen=True)
class Run:
    folder: Path
    result: dict[str, Any]

    def metric(self, name: str) -> float:
        value = self.result["metrics"].get(name)
        return float(value) if isinstance(value, int | float) else float("nan")

    @property
    def settings(self) -> dict[str, str]:
        """What tells one contender from another: all but the seed and the run's mechanics."""
        groups = {
            group: self.result.get("settings", {}).get(group, {}) for group in ("agent", "task")
        }
        settings = {k: v for k, v in flattened(groups).items() if not k.endswith(TARGET)}
        # One file goes by many paths, and the data's fingerprint already vouches for it.
        settings = {
            k: v for k, v in settings.items() if not (k.startswith("task.") and _is_path(v))
        }
        trained_on = (self.result.get("trained_on") or {}).get("data", self.result["data"])
        if trained_on["fingerprint"] != self.result["data"]["fingerprint"]:
            settings["trained on"] = f"{trained_on['source']} ({trained_on['fingerprint'][:6]})"
        return {k: v if isinstance(v, str) else json.dumps(v) for k, v in settings.items()}


def _is_path(value: Any) -> bool:
    return isinstance(value, str) and Path(value).suffix[1:2].isalpha()


@dataclass(frozen=True)
class Contender:
    """One agent with one set of settings, over its seeds."""

    agent: str
    label: str
    runs: list[Run]


@dataclass(frozen=True)
class Comparison:
    """Contenders on the same task, data, version and split."""

    contenders: list[Contender]

    @property
    def example(self) -> dict[str, Any]:
        return self.contenders[0].runs[0].result

    @property
    def caption(self) -> str:
        data = self.example["data"]
        return (
            f"{data['kind'].capitalize()} data ({data['source']}), "
            f"{self.example.get('split', 'test')} split, {data['version']}, "
            f"fingerprint {data['fingerprint'][:8]}."
        )


def _read(path: Path) -> Run:
    result = read_json(path, RESULT_VERSION)
    whole = all(isinstance(result.get(key), kind) for key, kind in _SHAPE.items())
    if not (whole and {"kind", "source", "version", "fingerprint"} <= result["data"].keys()):
        raise RunError(f"{path} is incomplete")
    if not {"objective", "minimise", "summary_metrics"} <= result["scoring"].keys():
        raise RunError(f"{path} is incomplete")
    return Run(path.parent, result)


def find_runs(root: Path) -> tuple[list[Run], list[str]]:
    """The finished runs, and a line about each that is left out."""
    runs, left_out = [], []
    for path in sorted(root.rglob(RESULT_FILE), key=lambda path: (len(path.parts), path)):
        try:
            runs.append(_read(path))
        except RunError as error:
            left_out.append(str(error))
    begun = {path.parent for name in (CONFIG_FILE, ERROR_FILE) for path in root.rglob(name)}
    for folder in sorted(begun):
        if not (folder / RESULT_FILE).exists():
            state = "failed" if (folder / ERROR_FILE).exists() else "is unfinished"
            left_out.append(f"{folder.relative_to(root)} {state}")
    return runs, left_out


def _differing(settings: list[dict[str, str]]) -> list[str]:
    keys = dict.fromkeys(key for one in settings for key in one)
    return [key for key in keys if len({one.get(key) for one in settings}) > 1]


def _contenders(runs: list[Run], left_out: list[str]) -> list[Contender]:
    seeds: dict[tuple[str, tuple], dict[Any, Run]] = defaultdict(dict)
    for run in runs:
        found = seeds[run.result["agent"], tuple(sorted(run.settings.items()))]
        if (first := found.setdefault(run.result.get("seed"), run)) is not run:
            left_out.append(f"{run.folder} repeats {first.folder}")
    task_keys = _differing([{k: v for k, v in s if not k.startswith("agent.")} for _, s in seeds])
    contenders: list[Contender] = []
    for (agent, pairs), by_seed in seeds.items():
        settings = dict(pairs)
        own_keys = _differing([dict(other) for name, other in seeds if name == agent])
        shown = [
            f"{key.removeprefix('agent.').removeprefix('task.')}={settings[key]}"
            for key in dict.fromkeys(own_keys + task_keys)
            if settings.get(key, "null") not in ("null", "0.0") or key.startswith("agent.")
            if key in settings
        ]
        label = f"{agent} ({', '.join(shown)})" if shown else agent
        if len(label) > _LONGEST_LABEL:
            label = f"{label[:_LONGEST_LABEL]}... #{len(contenders) + 1})"
        contenders.append(Contender(agent, label, list(by_seed.values())))
    return contenders


def comparisons(runs: list[Run], left_out: list[str]) -> list[Comparison]:
    groups = defaultdict(list)
    for run in runs:
        result, data = run.result, run.result["data"]
        split = result.get("split", "test")
        groups[result["task"], data["version"], data["fingerprint"], split].append(run)
    found = [Comparison(_contenders(group, left_out)) for group in groups.values()]
    return sorted(found, key=lambda one: (one.example["task"], one.caption))
