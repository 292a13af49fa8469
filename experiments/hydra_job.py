"""Hydra's side of a run or a sweep."""

import logging
import math
import os
import sys
import time
import traceback
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ..envs.errors import FeedergymError, RunError, SettingError, import_extra
from .config.catalogue import Catalogue
from .config.composing import Loader, own_folders
from .config.overrides import GROUPS, for_hydra, job_name
from .config.run_plan import Plan, code_folders, make_plan, run_settings
from .config.threads import limit_threads
from .storage.results import number_text, summary
from .storage.run_folder import mark_failure

SWEEPS = "sweeps"
_PLUGINS = {
    "hydra/launcher=submitit": ("hydra_plugins.hydra_submitit_launcher", "slurm"),
    "hydra/sweeper=optuna": ("hydra_plugins.hydra_optuna_sweeper", "optuna"),
}

# At import, because a launcher's worker imports this module and nothing else of ours.
OmegaConf.register_new_resolver("job_name", job_name, replace=True)
OmegaConf.register_new_resolver(
    "sweep_name", lambda name, now: name or f"sweep-{now}", replace=True
)


class _PastHydra(BaseException):
    """Carries a lone run's error out, without the line that Hydra would add to it."""


def _plan(config: dict[str, Any], runtime: Any) -> Plan:
    task_name, agent_name = runtime.choices["task"], runtime.choices["agent"]
    if agent_name == "default":
        raise SettingError(f"task={task_name} has no default_agent, so name one: agent=NAME")
    if runtime.choices.get("hydra/sweeper") == "optuna":
        config["split"] = "validation"  # a search never sees the test data
    return make_plan(task_name, agent_name, config, code_folders(own_folders(runtime)))


def _run(config: DictConfig, folder: Path, alone: bool) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(config, resolve=True)
    values.pop(SWEEPS, None)
    logging.getLogger("matplotlib").setLevel(logging.WARNING)  # Hydra shows every library's chatter
    threads = run_settings(values).threads
    from .run import execute

    limit_threads(threads)
    return execute(_plan(values, HydraConfig.get().runtime), folder, show_bar=alone)


def run_job(config: DictConfig, launched_at: float = math.inf) -> float | None:
    """Returns the validation score, for a sweeper that searches."""
    settings = HydraConfig.get()
    folder, alone = Path(settings.runtime.output_dir), settings.mode == RunMode.RUN
    with suppress(ValueError):
        folder = folder.relative_to(Path.cwd())
    try:
        result = _run(config, folder, alone)
    except KeyboardInterrupt as stop:
        stop.add_note(f"To resume, give the same command with hydra.run.dir={folder}" * alone)
        raise
    except Exception as error:
        if alone:
            with suppress(OSError):
                if folder.stat().st_mtime >= launched_at:  # Hydra has just made it
                    folder.rmdir()  # only if it is empty
            raise _PastHydra(error) from None
        ours = isinstance(error, FeedergymError | OSError)
        cause = str(error) if ours else traceback.format_exc()
        print(f"{folder} failed: {cause}", file=sys.stderr, flush=True)
        mark_failure(folder, cause)
        raise RunError(f"not all jobs finished; the first to fail was {folder}") from None
    mark_failure(folder, None)
    objective = result["scoring"]["objective"]
    score = result["metrics"].get(objective)
    line = f"{folder}: {objective} {number_text(score)} ({result['data']['kind']} data)"
    print(summary(result, folder) if alone else line, flush=True)
    return (
        score if result["split"] == "validation" else (result["training"] or {}).get("validation")
    )


def _check_sweep_folder(folder: Path) -> None:
    """Hydra's sweepers write these two files without looking."""
    record = folder / "multirun.yaml"
    if not (record.is_file() and b"feedergym" in record.read_bytes()):
        for found in filter(Path.exists, (record, folder / "optimization_results.yaml")):
            raise SettingError(
                f"{found} is not ours: choose another folder with hydra.sweep.dir=DIR"
            )


def _start(overrides: list[str], sweep: bool, config_dir: Path | None, shown: list[str]) -> None:
    """What `hydra.main` does, with our loader."""
    version.setbase("1.3")
    search_path = create_config_search_path("pkg://feedergym.conf")
    if config_dir:
        search_path.prepend("command-line", f"file://{config_dir}", SearchPathQuery("schema"))
    app = Hydra("feedergym", loader := Loader(search_path))
    GlobalHydra.instance().initialize(app)
    if shown:
        loader.shows_config = True
        if sweep:  # the settings that are swept have no one value to show
            parser = OverridesParser.create()
            overrides = [x for x in overrides if not parser.parse_override(x).is_sweep_override()]
        app.show_cfg("config", overrides, shown[0], None, resolve="resolve" in shown)
    elif sweep or app.get_mode("config", overrides) == RunMode.MULTIRUN:
        overrides = [*overrides, "hydra.mode=MULTIRUN"]
        config = app.compose_config("config", overrides, RunMode.MULTIRUN)
        HydraConfig.instance().set_config(config)
        _check_sweep_folder(Path(config.hydra.sweep.dir))
        app.multirun("config", run_job, overrides)
    else:
        app.run("config", partial(run_job, launched_at=time.time()), overrides)


def _run_hydra(
    overrides: list[str], sweep: bool, config_dir: Path | None, shown: list[str]
) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach us, and not Hydra's traceback
    try:
        _start([for_hydra(item, sweep) for item in overrides], sweep, config_dir, shown)
    except _PastHydra as carrier:
        (carried,) = carrier.args
        if isinstance(carried, OmegaConfBaseException | YAMLError):
            raise SettingError(str(carried).partition("\n    full_key")[0]) from None
        raise carried from carried.__cause__
    except MissingConfigException as error:
        raise SettingError(str(error).partition("Config search path")[0].strip()) from None
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        cause = f": {error.__cause__}" if error.__cause__ else ""
        raise SettingError(f"{error}{cause}".partition("\n    full_key")[0]) from None
    finally:
        GlobalHydra.instance().clear()


def _by_key(overrides: list[str]) -> dict[str, str]:
    return {override.lstrip("+").partition("=")[0]: override for override in overrides}


def launch(overrides: list[str], sweep: bool, config_dir: Path | None, shown: list[str]) -> None:
    """An experiment may list several `sweeps`, for a table that is not one grid of settings.

    `shown` names the part of the config to print in place of running, and then perhaps "resolve".
    """
    catalogue, given = Catalogue([config_dir] if config_dir else []), _by_key(overrides)
    values = {key: override.partition("=")[2] for key, override in given.items()}
    for group in values.keys() & set(GROUPS):
        for name in values[group].split(",") if "(" not in values[group] else ():
            catalogue.check(group, name)
    experiment = catalogue.values("experiment", values.get("experiment", ""))
    sweeps = [_by_key(line.split()) for line in experiment.get(SWEEPS, [""])]
    # As overrides, Hydra's own `params` need no ++, and give way to the command line's.
    if params := experiment.get("hydra", {}).get("sweeper", {}).get("params"):
        lifted = ["hydra.sweeper.params=null", *(f"{key}={value}" for key, value in params.items())]
        sweeps = [_by_key(lifted) | listed for listed in sweeps]
    sweep |= SWEEPS in experiment or bool(params)
    if sweep and "hydra.run.dir" in values:
        given.setdefault("hydra.sweep.dir", f"hydra.sweep.dir={values['hydra.run.dir']}")
    failures = []
    for listed in sweeps:
        together = list((listed | given).values())
        for start, plugin in _PLUGINS.items():
            if any(override.startswith(start) for override in together):
                import_extra(*plugin)
        try:
            _run_hydra(together, sweep, config_dir, shown)
        except RunError as error:
            failures.append(error)
    if failures:
        raise failures[0]
