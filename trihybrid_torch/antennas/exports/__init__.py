"""From a user's files to a library or a multiport."""
