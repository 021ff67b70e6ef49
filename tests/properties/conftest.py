import os

import pytest


@pytest.fixture(params=range(int(os.environ.get("PROPERTY_SEEDS", "1"))))
def seed(request):
    """PROPERTY_SEEDS=20 runs every property on that many draws."""
    return request.param
