"""Block orth on a dense copy of the rows."""
