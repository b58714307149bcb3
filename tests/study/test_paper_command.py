import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from proxfront.cli._app import app


def paper(*arguments):
    return CliRunner().invoke(app, ["paper", *map(str, arguments)])


def test_the_whole_study(tmp_path):
    result = paper("--out", tmp_path)
    assert result.exit_code == 0, result.output
    table = pd.read_csv(tmp_path / "study.csv")
    assert table.groupby("method")["runs"].sum().to_dict() == dict.fromkeys(
        ["newton", "gradient", "weighted-sum"], 4200
    )
    assert table.notna().all(axis=None)
    assert table.loc[table["method"] == "newton", "failed"].sum() == 0
    exact = table["hypervolume"]
    standard_error = np.sqrt(exact * (1 - exact) / 10_000)
    assert (abs(table["sampled_hypervolume"] - exact) < 4 * standard_error).all()

    assert len(list(tmp_path.glob("front-*.png"))) == 3
    assert len(list(tmp_path.glob("profile-*.png"))) == 8
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == 11
    assert "so f is AP3" in page


def test_options_choose_the_study_and_a_seed_fixes_it(tmp_path):
    def table(seed):
        chosen = ["--problems", "7-8, gH", "--problems", "7", "--methods", "quasi-newton"]
        result = paper(
            "--out", tmp_path / "a" / "b", *chosen, "--starts", 5, "--seed", seed, "--json"
        )
        return pd.read_csv(json.loads(result.stdout)["files"]["table"])

    first = table(1)
    assert list(first["problem"]) == ["7 FDS+gC", "8 FDS+gG", "MOP1+gH"]
    assert set(first["method"]) == {"quasi-newton"}
    assert set(first["runs"]) == {5}
    assert first.equals(table(1))
    assert not first.equals(table(2))


def test_forward_differences_cost_function_calls(tmp_path):
    paper("--out", tmp_path, "--problems", 5, "--methods", "newton", "--forward-differences")
    row = pd.read_csv(tmp_path / "study.csv").iloc[0]
    assert row["function_calls"] > row["n_var"] * row["gradient_calls"]


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--problems", "0", "from 1 to 42"),
        ("--problems", "40-43", "from 1 to 42"),
        ("--problems", "9-5", "from 1 to 42"),
        ("--problems", "BK1", "from 1 to 42"),
        ("--problems", ",", "no problems"),
        ("--methods", "newtn", "Did you mean 'newton'"),
        ("--starts", "0", "--starts"),
        ("--out", "file/results", "is a file"),
    ],
)
def test_bad_options_are_explained_and_write_nothing(tmp_path, monkeypatch, option, value, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    result = paper(option, value)
    assert result.exit_code == 2
    assert message in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
