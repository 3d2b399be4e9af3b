"""What it takes to open the runs and the results that earlier releases stored."""
