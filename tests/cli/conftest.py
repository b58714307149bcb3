import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from proxfront.cli._app import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in line else result

    return run


@pytest.fixture
def bowls(run):
    """bowls.toml, whose Pareto set is 0 <= a <= 2."""
    path = Path("bowls.toml")
    path.write_text(
        '[variables]\nnames = ["a"]\n[data]\nc = 2\n[objectives]\nnear = "a^2"\nfar = "(a - c)^2"\n'
    )
    return path
