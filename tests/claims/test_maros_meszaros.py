"""A slice of Maros and Meszaros's quadratic programs, against their published optima."""

from dataclasses import replace

import pytest

from stress.maros_meszaros import check_front, check_minimum
from stress.quadratic_programs import load

SMALL = ["HS21", "HS118", "DUALC2", "QAFIRO", "QSHARE2B", "QADLITTL", "DPKLO1"]


@pytest.fixture
def program(data_dir):
    return lambda name: load(name, data_dir / "maros_meszaros")


@pytest.mark.parametrize("name", [*SMALL, "QPCBOEI2", "VALUES", "QSHARE1B", "QBORE3D"])
def test_the_published_optimum_is_reached_from_zeros(program, name):
    assert check_minimum(program(name)) == []


@pytest.mark.parametrize("name", SMALL)
def test_the_front_against_the_l1_norm_has_a_true_gap(program, name):
    assert check_front(program(name)) == []


def test_another_optimum_counts_as_a_false_success(program):
    findings = check_minimum(replace(program("HS21"), optimum=-99.961))
    assert [finding.kind for finding in findings] == ["false success"]
