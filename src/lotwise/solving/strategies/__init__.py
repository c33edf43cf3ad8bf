"""The ways to a plan or a bound. `route` lists them in the order in which a solve tries them."""
