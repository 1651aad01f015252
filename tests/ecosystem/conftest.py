import pytest
from cases import make_data, suited


@pytest.fixture
def y(name):
    """The response of `make_data`, as the estimator under test takes it."""
    return suited(name, make_data()[1])


def pytest_collection_modifyitems(items):
    # These tests feed odd data on purpose; each family tests its own warnings.
    for item in items:
        if item.path.parent.name == "ecosystem":
            for category in "skzi.SkziWarning", "sklearn.exceptions.ConvergenceWarning":
                item.add_marker(pytest.mark.filterwarnings(f"ignore::{category}"))
