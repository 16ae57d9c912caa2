"""From a TOML file and the environment to settings, and from those to a search."""
