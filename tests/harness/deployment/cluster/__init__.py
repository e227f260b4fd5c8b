"""A one-node Kubernetes with its own kubelet, wholly inside namespaces of its own.

`sandbox` makes those namespaces and runs commands in them. Their first process is `node`, which sets
them up with `machine` and starts Kubernetes. `client` is what a test holds.
"""
