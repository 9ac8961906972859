"""The `content` guard reads what `agent` does. Only its detector differs."""

from guardq_worker.guards.agent import read_agent

read_content = read_agent
