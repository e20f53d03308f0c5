"""Calendars, conventions, rolls, and how a market counts time."""
