"""LVK's alerts, as JSON, Avro and VOEvent."""
