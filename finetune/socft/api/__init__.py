"""`Model`, and the steps behind adapt, evaluate, predict and rank."""
