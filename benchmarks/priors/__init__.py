"""What a prior from several corpora gains in a network, and what it could gain at best."""
