"""One description of a result, shown as text in a terminal and as HTML in a notebook."""

from collections.abc import Iterable

from .blocks import Block, Matrix, Table, number, numbers

__all__ = ["Block", "Displayed", "Matrix", "Table", "number", "numbers"]


class Displayed:
    """Gives ``str``, ``repr`` and notebook HTML to a class that defines `_blocks`.

    Dataclasses that derive from it need ``repr=False``.
    """

    def _blocks(self) -> Iterable[Block]:
        """Yield the title, then paragraphs, tables and matrices."""
        raise NotImplementedError

    def _shown(self) -> list[Block]:
        """Return the blocks, with any `_proviso` on the whole result below the title."""
        title, *rest = self._blocks()
        proviso = vars(self).get("_proviso")
        return [title, proviso, *rest] if proviso else [title, *rest]

    def __repr__(self) -> str:
        from .rendering import as_text

        return as_text(self._shown())

    def _repr_html_(self) -> str:
        from .rendering import as_html

        return as_html(self._shown())
