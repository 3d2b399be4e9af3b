"""`adapt serve`: a page to record, train and dictate, and OpenAI's protocol for other apps."""
