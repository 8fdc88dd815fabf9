"""The [watches] table."""

from pydantic import Field

from gaugeline_drivers.keys import Keys


class WatchKeys(Keys):
    """Which alarms the station raises by itself."""

    stuck: bool = True
    noise: bool = True
    rejects: int = Field(10, ge=0)
    faults: int = Field(5, ge=0)
