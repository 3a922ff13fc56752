import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--cell", help="a profile to try in place of the project's own")
