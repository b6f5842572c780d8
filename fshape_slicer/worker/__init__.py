"""The worker process: how it is started, what it runs, and the packages that it needs. No MRML and no Qt."""
