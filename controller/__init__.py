"""The inspection controller. Internal: the public Python API is the gaugeline package."""
