"""Iterative regularization: methods whose early iterates are good solutions, and the rules that stop them."""
