"""What the user gave: the case file and its tables, read and checked for their form."""
