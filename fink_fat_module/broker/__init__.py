"""What runs inside the broker. Nothing is imported here, so that Spark executors load only what they use."""
