"""Running a case's `extend(model)`, with every column and parameter at hand on the model."""

from typing import Any

import pyomo.core as pyo

from lotwise.case.columns import Columns
from lotwise.case.columns.checked import CheckedCase
from lotwise.case.given.tables.fields import refuse_error_cells
from lotwise.errors import InputError, Problems
from lotwise.modelling.data import column_param
from lotwise.modelling.script import Script


def extended(case: CheckedCase, script: Script, model: Any) -> Any:
    """The model that `extend` returns, or else the one that it was given."""
    plain = type(model)
    model.__class__ = offering = _offering(case, plain)
    with script.blamed():
        returned = script.module.extend(model)
    if isinstance(returned, pyo.Model):
        if not returned.is_constructed() or returned.component("ITEMS") is None:
            raise InputError(
                f"{script.path.name}: extend(model) returns another model, which has no ITEMS. "
                "Return the model that it was given, a clone of it, or nothing."
            )
        model = returned
    if type(model) is offering:
        model.__class__ = plain
    return model


def _offering(case: CheckedCase, plain: Any) -> Any:
    """A kind of model that makes a Param when it is first asked for one.

    Made beforehand, the Params would take names that the script may want for its own parts, and
    a bad cell in a column that nobody reads would stop the case.
    """
    columns = Columns(case.source, Problems())

    class Offering(plain):
        def __getattr__(self, name: str) -> Any:
            found = self.component(name)
            return super().__getattr__(name) if found is None else found

        def component(self, name: Any) -> Any:
            wanted = isinstance(name, str) and not hasattr(plain, name) and name not in vars(self)
            if wanted and name.isidentifier() and columns.knows(name):
                self.add_component(name, _param(case, columns, self, name))
            return super().component(name)

    return Offering


def _param(case: CheckedCase, columns: Columns, model: Any, name: str) -> Any:
    if columns.is_text(name):
        if key := columns.key(name):
            refuse_error_cells(columns.table.fields[key], case.active)
        cells = dict(zip(case.items, columns.text(name)[case.active], strict=True))
        return pyo.Param(model.ITEMS, initialize=cells, within=pyo.Any)
    with columns.problems.collect():
        values = columns.numbers(name)
    columns.problems.raise_any()
    if columns.is_scalar(name):
        return pyo.Param(initialize=float(values[0]), mutable=True)
    return column_param(model, values[case.active])
