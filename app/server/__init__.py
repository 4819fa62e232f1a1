"""Starting the service and keeping it going: the scheduler, connection checks and the demo."""
