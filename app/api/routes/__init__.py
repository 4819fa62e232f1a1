"""The routes, by topic. They translate HTTP; `app.trading` decides."""
