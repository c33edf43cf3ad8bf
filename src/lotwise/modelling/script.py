"""Running a Python file that the user chose: a model file or an `extend` file."""

import ast
import re
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from pyomo.common.log import LoggingIntercept

from lotwise.errors import InputError, LotwiseError
from lotwise.files.text import read_text

_PYOMO_LOG = threading.RLock()  # Pyomo's logger is the process's, so threads take turns with it


@dataclass(frozen=True)
class Script:
    """Holds the source itself, so that a case can travel to a worker that lacks the file."""

    path: Path
    source: str

    @classmethod
    def read(cls, path: Path) -> "Script":
        return cls(path, read_text(path))

    @property
    def module(self) -> ModuleType:
        return _run(self)

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"\w+", self.source))

    @property
    def attributes_read(self) -> list[str]:
        """Each `x` that the source reads as `name.x`, and never assigns."""
        return sorted({node.attr for node in self._attributes()} - self.assigned)

    @property
    def assigned(self) -> set[str]:
        return {node.attr for node in self._attributes() if isinstance(node.ctx, ast.Store)}

    def _attributes(self) -> list[ast.Attribute]:
        return [
            node
            for node in ast.walk(ast.parse(self.source))
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name)
        ]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn a failure in the script into bad input that names its line."""
        try:
            # Pyomo logs each failure before it raises it.
            with _PYOMO_LOG, LoggingIntercept(module="pyomo.core") as log:
                yield
            if twice := re.search(
                r"Implicitly replacing the Component attribute (\S+)", log.getvalue()
            ):
                raise InputError(
                    f"{self.path.name}: the model already has {twice[1]}, which would be lost. "
                    "Choose another name, or remove it first with del_component."
                )
        except LotwiseError:
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            if isinstance(error, SyntaxError):
                lines.append(error.lineno)
            place = f"{self.path.name}, line {lines[-1]}" if lines else self.path.name
            raise InputError(f"{place}: {type(error).__name__}: {error}") from error


@lru_cache(maxsize=64)
def _run(script: Script) -> ModuleType:
    module = ModuleType(f"lotwise_script_{abs(hash(script)):x}")
    module.__file__ = str(script.path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    with script.blamed():
        exec(compile(script.source, str(script.path), "exec"), module.__dict__)
    return module
