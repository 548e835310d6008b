"""The routes of the audit, by their names in audit.json."""

import enum


class Route(enum.StrEnum):
    """A second way to a field's determinants. They are listed from the most independent down."""

    WHOLE = "whole"
    ELIMINATION = "elimination"
    PRODUCTS = "products"
    # For the low-rank engine alone.
    RANK = "rank"
    # The one route at T = 0.
    PROJECTION = "projection"

    @property
    def in_words(self) -> str:
        """What a table or a message calls it."""
        return {
            Route.WHOLE: "the whole matrix",
            Route.ELIMINATION: "elimination of the slices",
            Route.PRODUCTS: "plain products of the slices",
            Route.RANK: "keeping twice as many states",
            Route.PROJECTION: "a power series for each slice",
        }[self]
