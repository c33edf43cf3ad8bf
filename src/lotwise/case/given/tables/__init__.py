"""One row per item, from the item file and the tables that go with it."""
