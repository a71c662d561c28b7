"""The names of problems, solvers and architectures. A user's own join the built-in ones.

>>> @lbo.registry.architectures.register("my_block")
... class MyBlock(torch.nn.Module): ...

Configs and stored files hold these names, never code, so a module that registers a name must be
imported before the name is used.
"""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any, TypeVar

Entry = TypeVar("Entry")


class Registry(Mapping[str, Any]):
    """Entries by name.

    Parameters
    ----------
    noun : str
        What an entry is called in errors, such as "solver".
    home : str
        The module that registers the built-in entries. It is imported on first use.
    """

    def __init__(self, noun: str, home: str) -> None:
        self.noun, self._home = noun, home
        self._entries: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        return self._loaded()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaded())

    def __len__(self) -> int:
        return len(self._loaded())

    def register(self, name: str) -> Callable[[Entry], Entry]:
        """A decorator that `add`s a class under this name."""
        if not isinstance(name, str):
            raise ValueError(f"Give the {self.noun} a name: @register('my_{self.noun}').")

        def decorate(entry: Entry) -> Entry:
            self.add(name, entry)
            return entry

        return decorate

    def add(self, name: str, entry: Any) -> None:
        """Name an entry. Raises ValueError if the name belongs to another one."""
        if not self.is_free(name, entry):
            raise ValueError(
                f"The {self.noun} name {name!r} belongs to {_origin(self._entries[name])}. "
                "Choose another name."
            )
        self._entries[name] = entry

    def is_free(self, name: str, entry: Any) -> bool:
        """Whether `add` would take it. A class that is defined again, as in a notebook, may."""
        built_in = _origin(entry).startswith("lbo.")
        entries = self._entries if built_in else self._loaded()
        return name not in entries or _origin(entries[name]) == _origin(entry)

    def find(self, name: str, module: str | None = None) -> Any:
        """The entry, or a ValueError that says what to import: `module`, if that is known."""
        if name not in self:
            remedy = f"import {module}" if module else "import the module that registers it"
            raise ValueError(
                f"Unknown {self.noun} {name!r}. Choose from: {', '.join(sorted(self))}. "
                f"If it is your own, {remedy} first."
            )
        return self[name]

    def name_of(self, entry: Any) -> str:
        """The name under which a class is registered."""
        for name, known in self.items():
            if known is entry:
                return name
        raise ValueError(
            f"{_origin(entry)} is not a registered {self.noun}. Put "
            f"@lbo.registry.{self.noun}s.register('a_name') above its definition."
        )

    def _loaded(self) -> dict[str, Any]:
        import_module(self._home)
        return self._entries


def _origin(entry: Any) -> str:
    """Where a class or function is defined; for a `functools.partial`, where its class is."""
    defined = getattr(entry, "func", entry)
    if not hasattr(defined, "__qualname__"):
        defined = type(defined)
    return f"{defined.__module__}.{defined.__qualname__}"


def problem_choice(problem: type | str) -> str:
    """The override that gives `lbo train` a problem's class, or the class of this `kind`."""
    found = problems.get(problem) if isinstance(problem, str) else problem
    if found is None:
        return "problem._target_=your_module.YourProblem"
    if found.__module__.startswith("lbo.") and found in problems.values():
        return f"problem={problems.name_of(found)}"
    # A script's own class is in `__main__`, which is another module when the command runs.
    return f"problem._target_={_origin(found).replace('__main__.', 'your_module.')}"


problems = Registry("problem", "lbo.problems")
solvers = Registry("solver", "lbo.dispatch")
architectures = Registry("architecture", "lbo.learned")

__all__ = ["Registry", "architectures", "problems", "solvers"]
