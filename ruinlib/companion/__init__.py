"""What the book's notebooks use to compare, record and show their findings."""

from ruinlib.companion.chapter import Chapter
from ruinlib.companion.result import Result
from ruinlib.companion.style import COLOURS

__all__ = ["COLOURS", "Chapter", "Result"]
