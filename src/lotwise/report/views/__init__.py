"""One module per kind of result, with document(result) and as_json(result)."""
