"""Users, their credentials, limits on attempts, and the audit log."""
