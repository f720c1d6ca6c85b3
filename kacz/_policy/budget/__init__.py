"""The only answer to the question whether orth is due."""
