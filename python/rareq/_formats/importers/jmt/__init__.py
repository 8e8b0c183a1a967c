"""JMT simulation models (.jsimg, .jsimw), by the conventions of JMT's engine."""
