"""Any set of results as a table, figures and a page. It needs neither torch nor the run."""
