"""The engine, which decides when each GW event is scored. It has no threads and no clock."""
