import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=8)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def every_compiled_signature_is_listed():
    """Otherwise a solve would still have to compile after `kacz compile`."""
    yield
    if "kacz._kernels.jit" in sys.modules:
        from kacz._kernels.signatures import kernels

        unlisted = {name: set(kernel.signatures) - set(listed) for name, kernel, listed in kernels()}
        assert {name: found for name, found in unlisted.items() if found} == {}
