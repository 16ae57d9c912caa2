"""Decides when each event is searched. It starts no thread and reads no clock."""
