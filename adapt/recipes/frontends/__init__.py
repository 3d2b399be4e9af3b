"""Making a frontend of a recogniser, and running one over a corpus."""
