"""Bringing nested stars to systems so small that sweeps or dense orth would be chosen."""

from contextlib import contextmanager

import pytest


@contextmanager
def stars_at_once():
    with pytest.MonkeyPatch.context() as patch:
        for module in ("kacz._orth.conditioner", "kacz._methods.short_side"):
            patch.setattr(f"{module}.round_is_due", lambda price, *_: price < float("inf"))
        patch.setattr("kacz._methods.system.System.can_orth_columns", False)
        patch.setattr("kacz._orth.sparse.nested.dense_fallback", lambda *_: None)
        yield
