import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from tests.services import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), "--workers", "2") as running:
        yield running


@pytest.fixture
def client(service):
    return service.client
