"""What people read: results, tables, summaries and plots."""
