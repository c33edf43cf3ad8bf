"""Running a CasADi function over many rows of data at once.

CasADi's own `map` interprets the function once per row. For long columns it is several times
quicker to run its instruction list once, with NumPy doing each step for a batch of rows.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

MIN_NUMPY_ROWS = 800  # with fewer rows, NumPy's overhead for each call makes it slower than CasADi
BATCH_ROWS = 8192  # the intermediate values of this many rows fit in the processor's cache
_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_SQ: np.square,
    ca.OP_SQRT: np.sqrt,
    ca.OP_EXP: np.exp,
    ca.OP_LOG: np.log,
    ca.OP_FABS: np.abs,
    ca.OP_FLOOR: np.floor,
    ca.OP_FMIN: np.fmin,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_INV: lambda a: np.divide(1.0, a),
    ca.OP_LT: lambda a, b: np.less(a, b).astype(float),
    ca.OP_NOT: lambda a: np.equal(a, 0).astype(float),
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a != 0, b, 0.0),
}


def bind(function: Any, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> Callable:
    """A call that fills `outputs` from `inputs`, in place. Each has a row per evaluation."""
    rows = len(inputs[0])
    if rows >= MIN_NUMPY_ROWS and (steps := _instructions(function)):
        return lambda: _run(steps, function.sz_w(), inputs, outputs)
    buffer, run = function.map(rows).buffer()
    for arrays, connect in ((inputs, buffer.set_arg), (outputs, buffer.set_res)):
        for slot, array in enumerate(arrays):
            if array.size:
                connect(slot, array.reshape(-1).data)
    # The buffer only points at the arrays, so the call must keep them all alive.
    return lambda kept=(buffer, inputs, outputs): run()


@lru_cache(maxsize=512)
def _instructions(function: Any) -> list[tuple]:
    """Each instruction as (operation, inputs, outputs), or none if NumPy lacks an operation."""
    steps = []
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        if operation not in (*_OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT):
            return []
        constant = operation == ca.OP_CONST
        source = (
            function.instruction_constant(index) if constant else function.instruction_input(index)
        )
        steps.append((operation, source, function.instruction_output(index)))
    return steps


@np.errstate(all="ignore")
def _run(
    steps: list[tuple], size: int, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]
) -> None:
    work: list[Any] = [None] * size
    for first in range(0, len(inputs[0]), BATCH_ROWS):
        rows = slice(first, first + BATCH_ROWS)
        for operation, source, target in steps:
            if step := _OPERATIONS.get(operation):
                work[target[0]] = step(*[work[slot] for slot in source])
            elif operation == ca.OP_CONST:
                work[target[0]] = source
            elif operation == ca.OP_INPUT:
                work[target[0]] = np.ascontiguousarray(inputs[source[0]][rows, source[1]])
            else:
                outputs[target[0]][rows, target[1]] = work[source[0]]
