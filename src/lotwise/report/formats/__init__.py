"""A document on the terminal, and as a page, a workbook or CSV."""
