"""What runs under every explorer: panels and their steps, the runner that schedules them, and code generation."""
