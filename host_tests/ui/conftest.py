from contextlib import ExitStack, closing

import pytest

from host_tests.client.fixtures import box, client, run  # noqa: F401
from host_tests.ui.tab import Tab
from openmbox.ui.server import serve


@pytest.fixture
def address(client):  # noqa: F811
    """A dashboard on the stand-in for an original MBOX."""
    with serve(client) as served:
        yield served


@pytest.fixture
def open_tab(address):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(Tab(address)))


@pytest.fixture
def tab(open_tab):
    return open_tab()
