"""How work runs and where results are kept. Nothing here changes what a result is."""
