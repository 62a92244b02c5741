"""Fixtures that tests of every layer share."""

import pytest
from hypothesis import HealthCheck, settings

from benchmarks import datasets

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Look up a public dataset by name, or skip the test."""

    def find(name):
        try:
            return datasets.real_data(name)
        except FileNotFoundError as error:
            pytest.skip(str(error))

    return find
