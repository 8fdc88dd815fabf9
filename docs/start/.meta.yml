# The search shows the main path first.
search:
  boost: 4
