"""What readers ask of a database. No query holds a snapshot for long, so none stalls the writer."""
