"""The post-night hook: read a night, link it, publish. Internal, but for `job.run_night`."""
