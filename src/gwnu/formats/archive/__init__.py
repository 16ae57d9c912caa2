"""The small tables that come with an archive: good runs, and the properties of events."""
