"""A catalogue as a table, and as JSON."""

import io
import json

from gwnu.batch.catalogue.results import Catalogue, as_json_fields


def write_table(catalogue: Catalogue, kind: str) -> bytes:
    """`kind` is "csv" or "ecsv"."""
    catalogue.table().write(text := io.StringIO(), format=f"ascii.{kind}")
    return text.getvalue().encode()


def write_json(catalogue: Catalogue) -> str:
    fields = as_json_fields(catalogue)
    for event in fields["events"]:
        if not event["hosts"]:  # as in a single result
            del event["hosts"]
    return json.dumps(fields, indent=2, allow_nan=False)
