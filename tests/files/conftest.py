import pytest

from proxfront.files._problem_file import read_problem


@pytest.fixture
def build(tmp_path):
    """Reads a problem file, with the CSV files beside it that the keywords give."""

    def build(text, **tables):
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        path = tmp_path / "problem.toml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        build.notes = []
        build.source = read_problem(path, {}, build.notes.append)
        return build.source.problem

    return build
