"""What the database shows: status, scoreboards, charts, exports, metrics and alerts."""
