"""Every lmmtool command and Python example in the docs runs, in order, with few paths."""

import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.helpers import ROOT, command_line, write

SMALL = ["--set", "simulation.paths=4096", "--set", "simulation.training_paths=2048"]
BLOCK = re.compile(r"(?:^`([\w.]+)`[^\n]*\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "\nlmmtool " in page.read_text("utf-8")
]


def free_port():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        return str(ours.getsockname()[1])


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command_line("init", "demo").returncode == 0
    with ExitStack() as servers:
        for name, language, text in BLOCK.findall(page.read_text("utf-8").replace("8786", free_port())):
            if name and language in ("csv", "xml", "yaml"):
                write(tmp_path / name, text)
            elif language == "python":
                exec(text, {})
            for program, *words in (
                shlex.split(line, comments=True) for line in text.splitlines() if language == "bash"
            ):
                if program == "dask":
                    server = servers.enter_context(subprocess.Popen([sys.executable, "-m", "dask", *words[:-1]]))
                    servers.callback(server.terminate)
                elif program == "lmmtool":
                    done = command_line(*words, *SMALL * any(word.endswith(".yaml") for word in words))
                    assert done.returncode == 0, (words, done.stderr)


def test_links_between_pages_resolve():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            linked = page.parent / (target or page.name)
            assert linked.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in anchors, (page.name, target, anchor)
