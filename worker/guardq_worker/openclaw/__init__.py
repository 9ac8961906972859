"""What OpenClaw's events, tools and wrappers look like."""
