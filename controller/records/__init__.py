"""The journal, and the files that come from it or go into a study."""
