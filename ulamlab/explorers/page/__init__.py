"""What an explorer shows in the browser: controls, plots, the status line and the export bar."""
