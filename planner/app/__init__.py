"""The workbench: a local server and its page. It edits tables, and leaves planning to the API."""
