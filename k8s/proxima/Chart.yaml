apiVersion: v2
name: proxima
description: A sharded BFT ledger for measuring how shards should talk to each other
type: application
version: 0.2.0
appVersion: 0.2.0
# Disruption budgets use unhealthyPodEvictionPolicy.
kubeVersion: ">=1.27.0-0"
