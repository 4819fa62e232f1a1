"""The routes, by topic. They translate HTTP; `app.ledger` decides."""
