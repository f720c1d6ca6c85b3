"""What orth on dense rows costs, in flops of a large matrix product. Decisions rest on these, never on the clock."""

_BLOCK_CALLS = 2e7
_ROOT = 3e5  # the small factorizations of a block, for each root
_GATHERING = 600  # an entry from among scattered ones


def block_cost(count: int, width: int, roots: int) -> float:
    """Choosing `roots` of `count` dense rows, and orthogonalizing the others against them."""
    return _BLOCK_CALLS + roots * (_ROOT + width * (4 * count - 2 * roots + 6 * min(roots, 128)))


def given_products_cost(count: int, rank: int, roots: int) -> float:
    """The same for rows whose inner products are given, and of which `rank` are roots already."""
    left = count - rank - roots / 2
    return _BLOCK_CALLS + roots * (_ROOT / 2 + left * (2 * rank + roots + _GATHERING) - roots * roots / 6)
