"""What runs under every explorer: panels and their steps, the one runner, and the code that says the same."""
