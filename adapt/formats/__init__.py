"""Readers and writers. Each names the file, the line where there is one, and the cause."""
