"""The outbox, and what sends it: offers and advice to webhooks, and alerts to people."""
