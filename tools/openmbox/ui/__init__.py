"""The dashboard: a page (in `page/`), a loopback server for it, and the `Desk` that works the box."""
