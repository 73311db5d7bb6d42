"""The read-only REST API and the portal, on a catalog folder or on HBase. Internal."""
