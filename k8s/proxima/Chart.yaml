apiVersion: v2
name: proxima
description: A sharded BFT ledger for measuring how shards should talk to each other
type: application
version: 0.1.0
appVersion: 0.1.0
# Disruption budgets use unhealthyPodEvictionPolicy.
kubeVersion: ">=1.27.0-0"
