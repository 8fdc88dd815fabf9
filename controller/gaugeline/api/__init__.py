"""The code behind the public names of the `gaugeline` package. Import those from `gaugeline` itself."""
