"""A package, so that the service which these files share ends with the last of them."""
