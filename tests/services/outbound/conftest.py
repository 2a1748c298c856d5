import contextlib

import pytest

from tests.services.outbound.endpoints import running


@pytest.fixture
def serve():
    with contextlib.ExitStack() as stack:
        yield lambda answer, tls=None: stack.enter_context(running(answer, tls))
