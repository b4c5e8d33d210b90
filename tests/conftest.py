import os
import shutil
import tempfile

import jax
import pytest


def pytest_configure(config):
    # Workers inherit the folder, so they share builds and never touch the user's cache.
    if "SVDDP_CACHE_DIR" not in os.environ:
        folder = os.environ["SVDDP_CACHE_DIR"] = tempfile.mkdtemp(prefix="svddp-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """A list that grows whenever JAX traces or compiles."""
    events = []

    def listen(event, seconds, **_):
        if event.startswith("/jax/core/compile"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)
