"""Hydra's config loader, taught the default agent and the defaults that live in dataclasses."""

import re
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from omegaconf import DictConfig, OmegaConf, flag_override

from .catalogue import Catalogue
from .run_plan import RunSettings, code_folders, make_importable
from .settings import TARGET, find_class, merged, with_defaults
from .threads import limit_threads

_REFERS_TO_A_SETTING = re.compile(r"\$\{\s*(?!hydra[.:]|now:|sweep_name:|job_name:|oc\.env:)")


def own_folders(runtime: Any) -> list[Path]:
    return [Path(source.path) for source in runtime.config_sources if source.schema == "file"]


def _unresolved(config: Any) -> Any:
    return OmegaConf.to_container(config) if OmegaConf.is_config(config) else config


def _choose_default_agent(config: DictConfig) -> None:
    runtime = config.hydra.runtime
    if runtime.choices.agent == "default" and (name := config.task.get("default_agent")):
        usual = Catalogue(own_folders(runtime)).usual(runtime.choices.task, name)["agent"]
        config.agent = merged(usual, _unresolved(config.get("agent")) or {})
        runtime.choices.agent = name


def _fill_in_defaults(config: DictConfig) -> None:
    for name, value in with_defaults(RunSettings, {}).items():
        if name not in config:
            config[name] = value
    if isinstance(threads := _unresolved(config)["threads"], int) and threads > 0:
        limit_threads(threads)  # the classes import numba
    make_importable(code_folders(own_folders(config.hydra.runtime)))
    for group in ("task", "agent"):
        if TARGET in (values := _unresolved(config.get(group)) or {}):
            config[group] = with_defaults(find_class(config[group][TARGET], group), values)


class Loader(ConfigLoaderImpl):
    """A launcher hands it to its workers, so a sweep's jobs are composed by it too."""

    shows_config = False

    def load_configuration(self, *arguments: Any, **keywords: Any) -> DictConfig:
        config = super().load_configuration(*arguments, **keywords)
        with flag_override(config, "struct", False):
            _choose_default_agent(config)
            # Only when they are wanted, since a sweep's parent would import torch for nothing.
            if self.shows_config or _REFERS_TO_A_SETTING.search(str(_unresolved(config))):
                _fill_in_defaults(config)
        return config
