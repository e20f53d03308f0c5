import pytest
import QuantLib as ql
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def without_others_fixings():
    """QuantLib keeps them for the whole process, where they would enter a later test's reference curve."""
    ql.IndexManager.instance().clearHistories()
