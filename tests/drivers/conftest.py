from contextlib import closing

import pytest

from gaugeline_drivers.base import Ports
from gaugeline_drivers.registry import driver_class
from tests.support.scripted import OnPty, OnSocket


@pytest.fixture
def connect(stack, request):
    timeout = 20 if request.node.get_closest_marker("patient") else 0.3

    def driver(kind, ports=None, **keys):
        build = driver_class(kind)
        model = build.keys_model.model_validate({"driver": kind, "timeout": timeout, **keys})
        return stack.enter_context(closing(build("meter", model, ports or Ports())))

    return driver


@pytest.fixture
def on_socket(stack):
    return lambda *arguments, **options: stack.enter_context(closing(OnSocket(*arguments, **options)))


@pytest.fixture
def on_pty(stack):
    return lambda *arguments: stack.enter_context(closing(OnPty(*arguments)))


@pytest.fixture(params=["visa socket", "visa serial", "serial"])
def scpi(request, connect, on_socket, on_pty):
    """A scripted SCPI instrument and its driver, on each transport."""

    def pair(respond, **keys):
        device = (on_socket if request.param == "visa socket" else on_pty)(respond)
        if request.param == "serial":
            return device, connect("serial", port=device.port, profile="scpi", **keys)
        return device, connect("visa", resource=device.resource, **keys)

    return pair
