#!/bin/sh
# Installs the MCP project's reference servers into the folder $1.
set -eu
npm install --no-audit --no-fund --no-save --loglevel=error --prefix "$1/node" \
  @modelcontextprotocol/server-everything@2026.8.31 @modelcontextprotocol/server-filesystem@2026.8.31
# An old release on an old SDK, which speaks protocol 2025-06-18 at most.
"${PYTHON:-python3}" -m venv "$1/python"
"$1/python/bin/pip" install --quiet mcp-server-time==2025.9.25 mcp==1.15.0 pydantic==2.11.9
