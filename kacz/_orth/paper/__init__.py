"""The paper's own schedules, and the certificates that an exact Φ gives."""
