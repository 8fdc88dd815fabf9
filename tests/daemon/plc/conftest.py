from tests.support.plc_servers import cable, plc, plc_servers  # noqa: F401
