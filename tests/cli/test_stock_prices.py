"""The portfolio file on real prices, saved in each of the ways that people save them."""

import io

import pandas as pd
import pytest

LEAST_CVAR = 0.01704950212  # from PyPortfolioOpt's tests


def workbook(prices):
    prices.to_excel(buffer := io.BytesIO(), startrow=2)
    return buffer.getvalue()


def grouped(prices, marks):
    spelling = str.maketrans(",.", marks)
    return prices.map(lambda price: f"{price:,}".translate(spelling), na_action="ignore")


FORMS = {
    "tsv": lambda p: p.to_csv(sep="\t"),
    "xlsx": workbook,
    "byte-order mark": lambda p: p.to_csv(lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda p: p.to_csv(sep="\t").encode("utf-16"),
    "code page and title": lambda p: ("Schlußkurse in €\n\n" + p.to_csv()).encode("cp1252"),
    "decimal commas": lambda p: p.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "thousands commas": lambda p: grouped(p, ",.").to_csv(),
    "thousands points": lambda p: grouped(p, ".,").to_csv(sep=";"),
    "blank rows": lambda p: p.to_csv().replace("\n2016", "\n\n2016") + "," * 20,
    "day first": lambda p: p.to_csv(date_format="%d/%m/%Y", na_rep="#N/A"),
    "month first": lambda p: p.to_csv(date_format="%m/%d/%y", na_rep="null"),
    "newest first": lambda p: p[::-1].to_csv(date_format="%b %d, %Y", na_rep="-"),
}


@pytest.fixture(scope="module")
def portfolio(pytestconfig):
    return pytestconfig.rootpath / "examples" / "portfolio.toml"


@pytest.fixture(scope="module")
def prices(data_dir):
    path = data_dir / "stock_prices.csv"
    return pd.read_csv(path, index_col=0, parse_dates=True)


def least_risk(run, portfolio, path):
    summary = run("solve --points 6 --out o --json", portfolio, "--data", f"returns={path}")
    return summary["objectives"]["risk"]["best"], summary["notes"]


def test_the_clean_file(run, portfolio, prices, data_dir):
    risk, notes = least_risk(run, portfolio, data_dir / "stock_prices.csv")
    assert risk == pytest.approx(LEAST_CVAR, abs=1e-10)
    assert "dropped 6,230 of 7,126 rows" in notes[0]
    assert list(pd.read_csv("o/front.csv")) == ["return", "risk", "turnover", *prices]


@pytest.mark.parametrize("form", FORMS)
def test_other_forms(run, tmp_path, portfolio, prices, form):
    content = FORMS[form](prices[-1000:])  # all the complete rows, and some that are not
    path = tmp_path / ("prices.xlsx" if form == "xlsx" else "prices.csv")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert least_risk(run, portfolio, path)[0] == pytest.approx(LEAST_CVAR, abs=1e-10)


def test_returns_with_percent_signs(run, tmp_path, portfolio, prices):
    returns = prices.dropna().pct_change().dropna()
    returns.map("{:.12%}".format).to_csv(tmp_path / "returns.csv")
    plain = tmp_path / "plain.toml"
    plain.write_text(portfolio.read_text().replace(", prices = true", ""))
    assert least_risk(run, plain, "returns.csv")[0] == pytest.approx(LEAST_CVAR, abs=1e-10)
