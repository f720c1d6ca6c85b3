"""Kaczmarz sweeps: how rows are chosen, how sweeps are shared out, and how they are accelerated."""
