"""What people run beside the service. Tools may read the service's state; the service imports no tool."""
