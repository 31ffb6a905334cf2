"""A model as a versioned JSON document, which both its file and its pickle hold. See docs/format.md."""
