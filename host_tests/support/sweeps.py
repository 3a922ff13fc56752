"""Leave most cases of a slow sweep to `make test-long`."""

import pytest


def long(*cases):
    return [pytest.param(*(case if isinstance(case, tuple) else (case,)), marks=pytest.mark.long) for case in cases]


def quick_only(quick, cases):
    """All the cases, of which `make test` runs those in `quick`."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [case if case in quick else long(case)[0] for case in cases]
