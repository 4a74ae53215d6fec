"""Reading a column of times, and putting rows in its order."""
