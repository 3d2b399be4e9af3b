"""What is made only when it is asked for: the items of a corpus, and the names of a package."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, TypeVar

Item = TypeVar("Item")


class Lazy(Sequence[Item]):
    """As the built-in `map`, but with a length and an index. Nothing is kept."""

    def __init__(self, make: Callable[..., Item], *sources: Sequence[Any]) -> None:
        self.make, self.sources = make, sources

    def __len__(self) -> int:
        return len(self.sources[0])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Lazy(self.__getitem__, range(len(self))[index])
        return self.make(*(source[index] for source in self.sources))

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))


class Joined(Lazy[Item]):
    """The sequences that `parts` gives, one after another. It is called at the first use."""

    def __init__(self, parts: Callable[[], Sequence[Sequence[Item]]]) -> None:
        self.make, self.parts = lambda place: place[0][place[1]], parts

    @cached_property
    def sources(self) -> tuple[Sequence[Any], ...]:  # type: ignore[override]
        return ([(part, index) for part in self.parts() for index in range(len(part))],)


def runs(items: Iterable[Item], sizes: Iterable[float], budget: float) -> Iterator[list[Item]]:
    """Consecutive items whose sizes sum to at most `budget`. A larger item stands alone."""
    run: list[Item] = []
    total = 0.0
    for item, size in zip(items, sizes, strict=True):
        if run and total + size > budget:
            yield run
            run, total = [], 0.0
        run.append(item)
        total += size
    if run:
        yield run


def lazy_names(by_module: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, which imports a module once one of its listed names is used."""
    homes = {name: module for module, names in by_module.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"this package has no {name}")
        return getattr(import_module(homes[name]), name)

    return find
