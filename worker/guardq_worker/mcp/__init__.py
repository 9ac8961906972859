"""`guardq mcp`: a proxy that stands between an MCP host and one server."""
