"""`[current]`: today's plan, from the item table."""

from collections.abc import Mapping

import numpy as np

from lotwise.case.columns import Columns
from lotwise.case.given.period import conversion
from lotwise.case.given.tables.fields import row_messages
from lotwise.errors import InputError, did_you_mean
from lotwise.modelling.declarations import Result


def read_current(
    columns: Columns, results: Mapping[str, Result], active: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Each given result over all rows, in the period; and the keys of their columns."""
    source, table, time = columns.source, columns.table, columns.time
    plan, keys, places = {}, {}, []
    unreadable = np.zeros(columns.size, dtype=bool)
    for name, given in source.current.items():
        with columns.problems.collect(source.place("current", name)):
            _check_name(columns, name, given, results)
            listing = name if name in time.given else None
            if not isinstance(given, str):
                values = np.full(columns.size, given)
            elif given in (*columns.derived, *columns.parameters, *columns.broken):
                values = columns.numbers(given)
                listing = None if time.entry(given) else listing
                places.append(lambda row, given=given: columns.place(given, row))
                unreadable |= ~np.isfinite(values) & ~columns.empty(given)
                columns.require(given, active & unreadable, "[current] uses it")
            else:
                keys[name] = key = columns.renamed.get(given) or table.need(given)
                values, bad, messages = table.parse(key, dash=np.nan)
                columns.problems.add(*messages)
                unreadable |= bad
                listing = listing or time.by_key.get(key)
                places.append(lambda row, given=key: table.place(row, given))
            if listing and time.period:
                values = values * conversion(str(time.unit(listing)), time.period, time.power(name))
            plan[name] = np.where(active, values, np.nan)
    if places and len(plan) == len(source.current):
        lacking = active & ~unreadable & ~np.isfinite(list(plan.values())).any(axis=0)
        cause = "is empty, and [current] needs today's plan for each item with demand. "
        cause += "Fill it in, or pass --drop current."
        columns.problems.add(
            *row_messages(
                np.flatnonzero(lacking), lambda i: f"{places[0](i)}: {cause}", table.source
            )
        )
    return plan, keys


def _check_name(
    columns: Columns, name: str, given: str | float, results: Mapping[str, Result]
) -> None:
    script = columns.source.extend
    if name in results or (script and name in script.words and not isinstance(given, str)):
        return
    if absent := columns.source.model.results.get(name):
        raise InputError(f'"{name}" exists only where items have {absent.only_with}.')
    hint = did_you_mean(name, results) or f" It has {', '.join(results)}."
    raise InputError(f"{columns.source.model.name} has no such decision.{hint}")
