"""The studies behind docs/validation.md. They need the public data folder."""
