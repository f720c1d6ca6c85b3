"""Square matrices that are swept or factored as they stand, so that κ is not squared."""
