"""The command's arguments and help, made from the tasks."""

from __future__ import annotations

import argparse
import re
import shutil
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from ..about import VERSION
from ..api.call import did_you_mean, reading_options, spellings
from ..api.signatures import describe, outside_qgis
from ..tasks.catalogue import TASKS
from ..tasks.parameters import LISTS, Parameter
from ..tasks.task import Task
from .destinations import default_outputs, file_name, main_output

_PLACEHOLDERS = {
    "source": "FILE",
    "sources": "FILE",
    "raster": "FILE",
    "rasters": "FILE",
    "field": "FIELD",
    "fields": "FIELD",
    "bands": "BAND",
    "number": "NUMBER",
    "whole": "N",
    "text": "TEXT",
    "texts": "TEXT",
}


class _Parser(argparse.ArgumentParser):
    """A mistake gets one line, and no page of usage."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        self.flags: list[str] = []
        # So that a list of codes such as -99;-1 is a value, and no option.
        self._negative_number_matcher = re.compile(r"-\.?\d|-;")

    def error(self, message: str) -> NoReturn:
        sentence = message if message.endswith((".", "?")) else f"{message}."
        self.exit(2, f"ssd: error: {sentence} See '{self.prog} --help'.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # Before argparse would complain that the misspelt option is missing.
        for word in (str(argument).split("=")[0] for argument in args or ()):
            if self.flags and re.match(r"--\w", word) and word not in self.flags:
                self.error(f"unknown option '{word}'.{did_you_mean(word, self.flags)}")
        return super().parse_known_args(args, namespace)


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    # Listed here, as argparse would break the lines of the longer names.
    listing = "\n".join(f"  {task.id:15}{task.title}" for task in TASKS.values())
    parser = _Parser(
        prog="ssd",
        description="Maps risk inside districts from their counts, with intervals."
        f"\n\ncommands:\n{listing}",
        epilog="'ssd COMMAND --help' lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"ssd {VERSION}")
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True, help="One of the commands above."
    )
    for task in TASKS.values():
        _add_task(commands, task)
    return vars(parser.parse_args(arguments or ["--help"]))


def _add_task(commands: Any, task: Task) -> None:
    required = [parameter for parameter in task.inputs if parameter.is_required]
    usage = [
        p.keyword.upper() if _is_positional(p) else f"{_flag(p.keyword)} {_PLACEHOLDERS[p.kind]}"
        for p in sorted(required, key=_is_positional, reverse=True)
    ]
    width = shutil.get_terminal_size().columns - 2
    parser = commands.add_parser(
        task.id,
        usage=" ".join([f"ssd {task.id}", *usage, "--out PATH [options]"]),
        description="\n\n".join(textwrap.fill(outside_qgis(text), width) for text in task.help),
        add_help=False,
    )
    groups = {name: parser.add_argument_group(name) for name in ("inputs", "outputs", "advanced")}

    def add(group: str, *flags: str, text: str, **options: Any) -> None:
        added = groups[group].add_argument(*flags, help=text.replace("%", "%%"), **options)
        parser.flags += added.option_strings

    for parameter in task.inputs:
        text = describe(parameter)
        if _is_positional(parameter):
            add("inputs", parameter.keyword, metavar=parameter.keyword.upper(), text=text)
        else:
            flags = map(_flag, spellings(parameter))
            group = "advanced" if parameter.advanced else "inputs"
            add(group, *flags, text=text + _default(parameter), **_value(parameter))
    for option, text in reading_options(task).items():
        add("advanced", _flag(option), metavar="NAME", text=text)

    made = default_outputs(task)
    text = f"The folder for {', '.join(file_name(task, output) for output in made)}."
    if main := main_output(task):
        text += f" Or the path of the file itself, such as {file_name(task, main)}."
    add("outputs", "--out", required=True, metavar="PATH", text=text)
    if others := [output for output in task.outputs if output not in made]:
        text = "More outputs. " + " ".join(f"{each.keyword}: {each.help}" for each in others)
        names = [output.keyword for output in others]
        add(
            "outputs",
            "--also",
            nargs="+",
            action="extend",
            choices=names,
            metavar="NAME",
            text=text,
        )
    add("outputs", "-q", "--quiet", action="store_true", text="Print only warnings and errors.")
    add("outputs", "-h", "--help", action="help", text="Show this help.")


def _is_positional(parameter: Parameter) -> bool:
    return parameter.is_required and parameter.kind in ("source", "file")


def _flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def _value(parameter: Parameter) -> dict[str, Any]:
    """Values stay text: the call reads and checks them, as it does Python's."""
    options: dict[str, Any] = {"dest": parameter.keyword, "default": None}
    if parameter.kind == "flag":
        has_two_forms = parameter.default is None
        return {
            **options,
            "action": argparse.BooleanOptionalAction if has_two_forms else "store_true",
        }
    options["metavar"] = _PLACEHOLDERS.get(parameter.kind) or "|".join(parameter.words)
    if parameter.kind in (*LISTS, "bands"):
        options.update(nargs="+", action="extend")
    else:
        options["action"] = _Once
    return {**options, "required": parameter.is_required}


class _Once(argparse.Action):
    """argparse would keep the last value, and drop the first unsaid."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{option} is given twice. Give it once")
        setattr(namespace, self.dest, values)


def _default(parameter: Parameter) -> str:
    if parameter.default is None or parameter.kind == "flag":
        return ""
    shown = parameter.words[parameter.default] if parameter.words else f"{parameter.default:g}"
    return f" Default: {shown}."
