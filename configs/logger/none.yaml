# Nothing is sent to a logger.
