"""Find the runs under a folder, and sort them into comparisons that may be pooled."""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...envs.errors import RunError
from ..config.agent_code import UNKNOWN_CODE, edited_modules
from ..config.settings import TARGET, flattened
from ..storage.results import read_result
from ..storage.run_folder import CONFIG_FILE, ERROR_FILE, RESULT_FILE, read_config

_LONGEST_LABEL = 120
_CODE, _TRAINED = "code", "trained with "


def _is_path(value: Any) -> bool:
    return isinstance(value, str) and Path(value).suffix[1:2].isalpha()


def _texts(settings: dict[str, Any], learns: bool) -> dict[str, str]:
    """The run's mechanics are left out. The count of validations decides which policy is kept."""
    names = ("agent", "task", "validations") if learns else ("agent", "task")
    flat = flattened({name: settings[name] for name in names if name in settings})
    # One file goes by many paths, and the data's fingerprint already vouches for it.
    return {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in flat.items()
        if not (key.startswith("task.") and _is_path(value) and not key.endswith(TARGET))
    }


@dataclass(frozen=True)
class Run:
    folder: Path
    result: dict[str, Any]

    def metric(self, name: str) -> float:
        value = self.result["metrics"].get(name)
        return float(value) if isinstance(value, int | float) else float("nan")

    @property
    def learns(self) -> bool:
        return bool(self.result.get("training") or self.result.get("trained_on"))

    @property
    def code(self) -> dict[str, Any]:
        return self.result.get("code") or {}

    @cached_property
    def _training(self) -> dict[str, Any]:
        """For an evaluation, what its run was. Those of the release recorded too little of it."""
        training = dict(self.result.get("trained_on") or {})
        if "trained_on" in self.result and not self.code:
            training["seed"] = "unknown"
            with suppress(RunError, IndexError, KeyError):
                own = read_config(self.folder.resolve().parents[1])["settings"]
                training |= own if self.learns else {"seed": own["seed"]}
        return training

    @property
    def seed(self) -> Any:
        """That of the training."""
        return self._training.get("seed", self.result.get("seed"))

    @cached_property
    def settings(self) -> dict[str, str]:
        """What tells one contender from another: how it was trained and scored, and its code."""
        result, training = self.result, self._training
        settings = _texts(result.get("settings", {}), self.learns)
        trained = _texts(training, self.learns)
        for key in {*settings, *trained} if trained else ():
            if key.partition(".")[0] in training and trained.get(key) != settings.get(key):
                settings[_TRAINED + key] = trained.get(key, "none")
        data = training.get("data", result["data"])
        if data["fingerprint"] != result["data"]["fingerprint"]:
            settings["trained on"] = f"{data['source']} ({data['fingerprint'][:6]})"
        if training.get("unfinished"):
            settings["training"] = "unfinished"
        if result.get("noise_seed"):
            settings["noise seed"] = str(result["noise_seed"])
        if self.seed != result.get("seed"):
            settings["scored with seed"] = str(result.get("seed"))
        hashes = (training or result.get("training") or {}).get("code", [])
        hashes = dict.fromkeys([*hashes, self.code.get("hash", UNKNOWN_CODE)])
        return dict(sorted(settings.items())) | {_CODE: " then ".join(h[:7] for h in hashes)}


@dataclass(frozen=True)
class Contender:
    """One agent, trained and scored in one way by one version of its code, over its seeds."""

    agent: str
    label: str
    runs: list[Run]

    @property
    def code(self) -> str:
        return self.runs[0].settings[_CODE]

    @property
    def commits(self) -> str:
        codes = [run.code for run in self.runs if run.code.get("git_commit")]
        edits = {False: "", True: " with edits"}
        found = {code["git_commit"][:10] + edits[bool(code.get("uncommitted"))] for code in codes}
        return ", ".join(sorted(found))


@dataclass(frozen=True)
class Comparison:
    """Contenders on the same task, data, version and split."""

    contenders: list[Contender]

    @cached_property
    def example(self) -> dict[str, Any]:
        """The newest result, which knows the most about how the task is scored."""
        results = [run.result for contender in self.contenders for run in contender.runs]
        return max(results, key=lambda result: str(result.get("finished", "")))

    @property
    def caption(self) -> str:
        data = self.example["data"]
        return (
            f"{data['kind'].capitalize()} data ({data['source']}), "
            f"{self.example.get('split', 'test')} split, {data['version']}, "
            f"fingerprint {data['fingerprint'][:8]}."
        )

    def code_notes(self) -> list[str]:
        """How the versions of one agent's code differ."""
        versions: dict[tuple[str, Any], Contender] = {}
        for one in sorted(
            self.contenders, key=lambda one: str(one.runs[0].result.get("finished", ""))
        ):
            versions.setdefault((one.agent, one.runs[0].code.get("hash")), one)
        notes = []
        before: dict[str, Contender] = {}
        for (agent, _), later in versions.items():
            if earlier := before.get(agent):
                old, new = earlier.runs[0].code, later.runs[0].code
                edited = ", ".join(edited_modules(old, new))
                how = f"differs in {edited} from" if old and new else "may differ from"
                notes.append(f"{agent}: {_version(later)} {how} {_version(earlier)}.")
            before[agent] = later
        return notes


def _version(contender: Contender) -> str:
    run = contender.runs[0]
    if not run.code:
        return "the code of earlier runs, which recorded none"
    commit = f", commit {contender.commits}" if contender.commits else ""
    return f"code {run.code['hash'][:7]} (run at {run.result.get('finished')}{commit})"


def find_runs(root: Path) -> tuple[list[Run], list[str]]:
    """The finished runs, and a line about each that is left out."""
    runs, left_out = [], []
    for path in sorted(root.rglob(RESULT_FILE), key=lambda path: (len(path.parts), path)):
        try:
            runs.append(Run(path.parent, read_result(path.parent)))
        except RunError as error:
            left_out.append(str(error))
    begun = {path.parent for name in (CONFIG_FILE, ERROR_FILE) for path in root.rglob(name)}
    for folder in sorted(begun):
        if not (folder / RESULT_FILE).exists():
            state = "failed" if (folder / ERROR_FILE).exists() else "is unfinished"
            left_out.append(f"{folder.relative_to(root)} {state}")
    return runs, left_out


def _differing(runs: list[Run], prefix: str = "") -> list[str]:
    """A setting that is newer than a released run is no difference from it."""
    keys = dict.fromkeys(key for run in runs for key in run.settings if key.startswith(prefix))

    def values(key: str) -> set[str | None]:
        knowing = [r for r in runs if r.code or key in r.settings or not _is_newer(key, runs)]
        return {run.settings.get(key) for run in knowing}

    return [key for key in keys if len(values(key)) > 1]


def _is_newer(key: str, runs: list[Run]) -> bool:
    is_setting = key.startswith(("agent.", "task."))
    return is_setting and not any(key in run.settings for run in runs if not run.code)


def _label(run: Run, keys: list[str]) -> str:
    settings, shown = run.settings, []
    for key in dict.fromkeys(
        [*keys, *(key for key in ("noise seed", "training") if key in settings)]
    ):
        quiet = ("null", "0.0", "false") if key.startswith("task.") else ()
        if key in settings and settings[key] not in quiet:
            name = key.removeprefix(_TRAINED).removeprefix("agent.").removeprefix("task.")
            shown.append(f"{_TRAINED * key.startswith(_TRAINED)}{name}={settings[key]}")
    return f"{run.result['agent']} ({', '.join(shown)})" if shown else run.result["agent"]


def _rows(runs: list[Run], left_out: list[str]) -> list[list[Run]]:
    """A run that should repeat another, and scores differently, begins a row of its own."""
    rows: dict[tuple, list[dict[Any, Run]]] = defaultdict(list)
    for run in runs:
        alike = rows[run.result["agent"], *run.settings.items()]
        twins = [row[run.seed] for row in alike if run.seed in row]
        objective = run.result["scoring"]["objective"]
        cost = repr(run.metric(objective))
        if first := next((twin for twin in twins if repr(twin.metric(objective)) == cost), None):
            left_out.append(f"{run.folder} repeats {first.folder}")
            continue
        if len(twins) == len(alike):
            alike.append({})
        alike[len(twins)][run.seed] = run
    return [list(row.values()) for alike in rows.values() for row in alike]


def _contenders(runs: list[Run], left_out: list[str]) -> list[Contender]:
    rows = _rows(runs, left_out)
    firsts = [row[0] for row in rows]
    shared_keys = [key for start in ("task.", "trained") for key in _differing(firsts, start)]
    labels = []
    for run in firsts:
        own_keys = _differing([x for x in firsts if x.result["agent"] == run.result["agent"]])
        label = _label(run, own_keys + shared_keys)
        labels.append(label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}...)")
    counts = Counter(labels)
    return [
        Contender(row[0].result["agent"], label + _place(row[0]) * (counts[label] > 1), row)
        for label, row in zip(labels, rows, strict=True)
    ]


def _place(run: Run) -> str:
    return f" in {'/'.join(run.folder.parts[-3:])}"


def comparisons(runs: list[Run], left_out: list[str]) -> list[Comparison]:
    groups = defaultdict(list)
    for run in runs:
        result, data = run.result, run.result["data"]
        split = result.get("split", "test")
        groups[result["task"], data["version"], data["fingerprint"], split].append(run)
    found = [Comparison(_contenders(group, left_out)) for group in groups.values()]
    return sorted(found, key=lambda one: (one.example["task"], one.caption))
