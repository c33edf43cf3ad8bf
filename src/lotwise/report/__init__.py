"""Results as text, JSON, pages and spreadsheets."""
