"""A history of quotes: as the days' moves of value at risk, or as the markets that it passed through."""
