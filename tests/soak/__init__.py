"""Seeded random cases that hunt for wrong claims. `make soak` runs them; see `__main__`.

kinds       what a seed draws: a `draft` of the data in `models` and the templates in `rules`
stated      models in formulas, as text and in NumPy, which `integration` values
problem     a drawn case: as lotwise takes it, and valued in NumPy through `language`
search      the best plan that sampling, enumeration and SciPy can find
properties  what must hold of each answer

Only `properties` imports lotwise, and only `load`, `solve` and `to_json`.
"""
