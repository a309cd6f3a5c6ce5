"""The data of each of the page's screens. It is private to the page."""
