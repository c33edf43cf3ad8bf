"""A checked case as a Pyomo model: the model file's maths, the rules, then `extend`."""
