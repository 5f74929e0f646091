"""What several dialects share: whom an app serves through them, and how denies bind their own rights."""
