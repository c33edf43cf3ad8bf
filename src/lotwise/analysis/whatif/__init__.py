"""`sweep` and `sensitivity`: changed copies of a case, each solved and summed up."""
