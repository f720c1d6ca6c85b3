"""The algorithms, one to a file. Each yields once for each sweep and returns a `Report`. None chooses the next."""
