"""The `feedergym` command. Each subcommand imports what it needs, so that the rest stay quick."""

import argparse
import os
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from ..envs.errors import FeedergymError, SettingError

__all__ = ["main"]


def _config_folder(arguments: argparse.Namespace) -> Path | None:
    folder = arguments.config_dir
    if folder is not None and not folder.is_dir():
        raise SettingError(f"--config-dir: there is no folder {folder}")
    return folder and folder.resolve()


def _run(arguments: argparse.Namespace) -> None:
    from .hydra_job import launch

    if arguments.resolve and not arguments.cfg:
        raise SettingError("--resolve goes with --cfg")
    shown = [arguments.cfg, *["resolve"] * arguments.resolve] if arguments.cfg else []
    launch(arguments.overrides, arguments.multirun, _config_folder(arguments), shown)


def _evaluate(arguments: argparse.Namespace) -> None:
    from .config.run_plan import code_folders, make_importable
    from .evaluate import evaluate
    from .storage.results import summary

    if folder := _config_folder(arguments):
        make_importable(code_folders([folder]))
    print(summary(*evaluate(arguments.folder, arguments.overrides)))


def _report(arguments: argparse.Namespace) -> None:
    from .report.writer import write_report

    print(write_report(arguments.folder, arguments.output or arguments.folder))


def _references(arguments: argparse.Namespace) -> None:
    from .references import store_references

    folder = _config_folder(arguments)
    print(store_references(arguments.overrides, [folder] if folder else []))


def _list(arguments: argparse.Namespace) -> None:
    from .config.catalogue import Catalogue

    folder = _config_folder(arguments)
    catalogue = Catalogue([folder] if folder else [])
    name = arguments.name and arguments.name.rpartition("=")[2]
    print(catalogue.details(name) if name else catalogue.listing())


def _new(arguments: argparse.Namespace) -> None:
    from .scaffold.new_agent import write_agent

    print(
        write_agent(arguments.name, vars(arguments)["from"], arguments.config_dir or Path("conf"))
    )


def _inspect(arguments: argparse.Namespace) -> None:
    from ..envs.data import ReadOptions, describe_file
    from ..envs.grid.loading import names_a_feeder
    from .config.overrides import as_settings
    from .config.settings import build, merged

    given = as_settings(arguments.overrides)
    given = merged(given, given.pop("task", {}))
    if names_a_feeder(arguments.file):
        from ..envs.voltvar.inspection import describe_feeder
        from ..envs.voltvar.task import VoltVarTask

        task = build(VoltVarTask, {**given, "feeder": str(arguments.file)}, "task")
        print(describe_feeder(task, Path(f"{arguments.file.stem}-voltages.png")))
        return
    print(describe_file(arguments.file, build(ReadOptions, given.get("read", given), "read")))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "feedergym", description="Reinforcement learning on power distribution grids."
    )
    parser.add_argument("--version", action="version", version=metadata.version("feedergym"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, action: Callable[..., None], text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text)
        command.set_defaults(action=action)
        return command

    run = add(
        "run", _run, "Train and score an agent, or resume: task=NAME agent=NAME hydra.run.dir=DIR"
    )
    evaluate = add("evaluate", _evaluate, "Score a run's agent on other data or settings")
    report = add(
        "report", _report, "Compare all the runs under a folder, as HTML, Markdown and CSV"
    )
    references = add(
        "references", _references, "Cost local and oracle on a Volt-VAR task, for its runs' score"
    )
    listing = add("list", _list, "Show the tasks, agents and experiments, or the settings of one")
    inspect = add("inspect", _inspect, "Show what is understood of a feeder or a data file")
    run.add_argument("-m", "--multirun", action="store_true", help="sweep over values with commas")
    run.add_argument("-c", "--cfg", choices=("job", "hydra", "all"), help="show the config only")
    run.add_argument("--resolve", action="store_true", help="with --cfg, fill in each ${...}")
    new = add("new", _new, "Start an agent of your own: its Python file and its YAML file")
    new.add_argument("kind", choices=("agent",))
    new.add_argument("name", metavar="NAME")
    new.add_argument("--from", metavar="AGENT", help="copy this agent, to change it")
    evaluate.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("-o", "--output", type=Path, help="the report's folder; by default DIR")
    listing.add_argument("name", nargs="?", help="a task, agent or experiment, or `run`")
    inspect.add_argument("file", type=Path, metavar="FILE")
    for command in (run, evaluate, inspect, references):
        command.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    for command in (run, evaluate, listing, new, references):
        command.add_argument(
            "-cd", "--config-dir", type=Path, metavar="DIR", help="a folder of your own configs"
        )
    return parser


def main(argv: list[str] | None = None) -> int:
    """Returns the exit status. FEEDERGYM_TRACEBACK=1 shows where a refusal came from."""
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    # argparse takes only the first stretch of settings, if flags come between them.
    if any(word.startswith("-") or "overrides" not in arguments for word in rest):
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    if rest:
        arguments.overrides += rest
    try:
        arguments.action(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (FeedergymError, OSError, MemoryError) as error:
        if os.environ.get("FEEDERGYM_TRACEBACK"):
            raise
        cause = f"out of memory. {error}" if isinstance(error, MemoryError) else error
        print(f"feedergym: {cause}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print(str(stop) or "Stopped.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        return 128 + getattr(stop, "signal_number", 2)
    return 0
