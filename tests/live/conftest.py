import pytest

from streamhawkes.live.jetstream.embedded import LocalServers
from tests.clusters import new_cluster
from tests.servers import Broker
from tests.serving import Desk


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def desk(broker):
    with Desk(broker, "forecasts/#", "current/#", "streamhawkes/+/status") as listening:
        yield listening


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with LocalServers(tmp_path_factory.mktemp("nats")) as running:
        yield running


@pytest.fixture
def cluster(servers):
    return new_cluster(servers)


@pytest.fixture(params=["folder", "cluster"])
def store(request, tmp_path):
    """Where the service keeps its journal."""
    return request.getfixturevalue("cluster") if request.param == "cluster" else tmp_path / "state"
