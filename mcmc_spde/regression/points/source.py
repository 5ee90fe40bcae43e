"""A point pattern for cross-validation, whose rows are its blocks."""

from typing import Any

from ..source import Source


class BlockSource(Source):
    """``table`` has the blocks, and ``y`` the number of points in each."""

    def categories(self) -> dict[str, Any]:
        return {}  # a block may have several levels

    def data_rows(self, places: Any) -> Any:
        return self.model.recipe.pattern.rows_in(places)
