"""The verdict on closed forms: reading them, varying the data, and the trials."""
