"""Opening the service and keeping it going: the scheduler, the webhooks and the demo."""
