"""The verdict on a closed form: reading it, varying the data, and the trials."""
