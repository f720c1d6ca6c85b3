"""Who decides: `routes` which stage runs, `budget` whether orth is due, and `judge` the status and the rank."""
