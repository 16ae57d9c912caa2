"""The settings: one pydantic model for each table of the configuration file, and their loader."""
