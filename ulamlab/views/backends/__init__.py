"""What draws a view: matplotlib for print, and HoloViews and a canvas for the screen."""
