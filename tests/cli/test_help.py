"""Each command's --help has an example that works on the files of `lmmtool init`."""

import re
import shlex

import pytest
import typer.main
from typer.testing import CliRunner

from lmmtool.cli.examples import write_examples
from lmmtool.cli.main import app
from lmmtool.config.load import parse_override, read_config
from tests.helpers import command_line

COMMANDS = typer.main.get_command(app).commands
# No ORE set-up is shipped. The others are costly, and test_docs.py runs them on the same configs.
ONLY_PARSED = {"import", "dynamics", "exposure", "estimate", "backtest", "validate"}


def examples(name):
    shown = CliRunner().invoke(app, [name, "--help"]).output
    return [shlex.split(line) for line in re.findall(r"^ +lmmtool (.*)", shown.partition("Example")[2], re.MULTILINE)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("help")
    write_examples(folder / "demo")
    return folder


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_has_an_example_that_parses(name, folder):
    lines = examples(name)
    assert lines and lines[-1][0] == name
    for command, *words in lines:
        given = COMMANDS[command].make_context(command, words).params
        overrides = dict(map(parse_override, given.get("overrides") or ()))
        for path in filter(None, map(given.get, ("config", "previous", "old", "new"))):
            assert set(given["model"] or ()) <= set(read_config(folder / path, overrides).config.models)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in ONLY_PARSED])
def test_a_commands_examples_run(name, folder):
    for words in examples(name):
        done = command_line(*words, *["--no-report"] * any(word.endswith(".yaml") for word in words), cwd=folder)
        assert done.returncode == 0, (words, done.stderr)
