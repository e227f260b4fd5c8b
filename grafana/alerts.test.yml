# promtool test rules grafana/alerts.test.yml
# Samples are 5 s apart, so `1x12` lasts a minute. Each alert has cases that fire and that must not.
rule_files: [alerts.yml]
evaluation_interval: 5s
tests:
  - name: only a shard with work and no blocks is stalled
    interval: 5s
    input_series:
      # Shard 0 is stalled on its pool until 3m, and shard 1 on an inbound batch.
      - {series: 'proxima_node_info{instance="a", role="validator", shard="0"}', values: 1x60}
      - {series: 'proxima_height{instance="a"}', values: 7x35 8+1x24}
      - {series: 'proxima_pool_transfers{instance="a", state="executable"}', values: 3x60}
      - {series: 'proxima_node_info{instance="b", role="validator", shard="1"}', values: 1x36}
      - {series: 'proxima_height{instance="b"}', values: 7x36}
      - {series: 'proxima_inbox_batches{instance="b"}', values: 1x35 0}
      # Shard 2 is idle. It has a nonce gap, and a validator that is behind with an old pool.
      - {series: 'proxima_node_info{instance="c", role="validator", shard="2"}', values: 1x60}
      - {series: 'proxima_height{instance="c"}', values: 7x60}
      - {series: 'proxima_pool_transfers{instance="c", state="executable"}', values: 0x60}
      - {series: 'proxima_pool_transfers{instance="c", state="waiting"}', values: 5x60}
      - {series: 'proxima_node_info{instance="d", role="validator", shard="2"}', values: 1x60}
      - {series: 'proxima_height{instance="d"}', values: 4x60}
      - {series: 'proxima_pool_transfers{instance="d", state="executable"}', values: 9x60}
      # Shard 3 is busy, and shard 4 wakes at 2m.
      - {series: 'proxima_node_info{instance="e", role="validator", shard="3"}', values: 1x60}
      - {series: 'proxima_height{instance="e"}', values: 0+20x60}
      - {series: 'proxima_pool_transfers{instance="e", state="executable"}', values: 500x60}
      - {series: 'proxima_node_info{instance="f", role="validator", shard="4"}', values: 1x60}
      - {series: 'proxima_height{instance="f"}', values: 7x24 8x35}
      - {series: 'proxima_pool_transfers{instance="f", state="executable"}', values: 0x23 1 0x35}
    alert_rule_test:
      - {alertname: ProximaShardStalled, eval_time: 50s}
      - alertname: ProximaShardStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, shard: "0"}
            exp_annotations:
              summary: Shard 0 has work waiting and makes no blocks.
              runbook: docs/monitoring.md#proximashardstalled
          - exp_labels: {severity: critical, shard: "1"}
            exp_annotations:
              summary: Shard 1 has work waiting and makes no blocks.
              runbook: docs/monitoring.md#proximashardstalled
      - {alertname: ProximaShardStalled, eval_time: 4m}

  - name: a lane is stuck if it stands still, and not if it is only full
    interval: 5s
    input_series:
      - {series: 'proxima_lane_stalled_seconds{instance="x", source="0", destination="1", mode="digest"}', values: 0+5x35 0x24}
      - {series: 'proxima_lane_stalled_seconds{instance="y", source="0", destination="1", mode="digest"}', values: 0+5x35 0x24}
      - {series: 'proxima_lane_stalled_seconds{instance="x", source="1", destination="0", mode="digest"}', values: 1x60}
      - {series: 'proxima_lane_backlog_batches{instance="b", source="1", destination="0", mode="digest"}', values: 4x60}
      - {series: 'proxima_lane_delivery_seconds_count{instance="x", mode="digest"}', values: 0+9x60}
    alert_rule_test:
      - {alertname: ProximaLaneStuck, eval_time: 1m}
      - alertname: ProximaLaneStuck
        eval_time: 2m
        exp_alerts:
          - &stuck
            exp_labels: {severity: critical, source: "0", destination: "1", mode: digest}
            exp_annotations:
              summary: The digest lane from shard 0 to shard 1 is not being delivered.
              runbook: docs/monitoring.md#proximalanestuck
      - {alertname: ProximaLaneStuck, eval_time: 4m}

  - name: without a coordinator, most of the source's validators must see the backlog
    interval: 5s
    input_series:
      - {series: 'proxima_lane_backlog_batches{instance="a", source="0", destination="1", mode="digest"}', values: 2x24}
      - {series: 'proxima_lane_backlog_batches{instance="a", source="0", destination="1", mode="2pc"}', values: 1x24}
      - {series: 'proxima_lane_backlog_batches{instance="b", source="0", destination="1", mode="2pc"}', values: 0x24}
      - {series: 'proxima_lane_backlog_batches{instance="c", source="0", destination="1", mode="2pc"}', values: 0x24}
    alert_rule_test:
      - {alertname: ProximaLaneStuck, eval_time: 2m, exp_alerts: [*stuck]}

  - name: a validator is behind its own shard, and not for being scraped earlier
    interval: 5s
    input_series:
      - {series: 'proxima_node_info{instance="ahead", role="validator", shard="0"}', values: 1x60}
      - {series: 'proxima_height{instance="ahead"}', values: 100+100x60}
      - {series: 'proxima_node_info{instance="early", role="validator", shard="0"}', values: 1x60}
      - {series: 'proxima_height{instance="early"}', values: 0+100x60}
      - {series: 'proxima_node_info{instance="slow", role="validator", shard="0"}', values: 1x60}
      - {series: 'proxima_height{instance="slow"}', values: 50x35 3700+100x24}
      - {series: 'proxima_node_info{instance="idle", role="validator", shard="1"}', values: 1x60}
      - {series: 'proxima_height{instance="idle"}', values: 3x60}
    alert_rule_test:
      - {alertname: ProximaValidatorBehind, eval_time: 1m}
      - alertname: ProximaValidatorBehind
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow, shard: "0"}
            exp_annotations:
              summary: slow is more than 30 s behind shard 0.
              runbook: docs/monitoring.md#proximavalidatorbehind
      - {alertname: ProximaValidatorBehind, eval_time: 4m}

  - name: of four validators, one goes at 2m, a second at 4m and the rest at 6m
    interval: 5s
    input_series:
      - {series: 'proxima_shard_validators{instance="x", shard="0"}', values: 4x96}
      - {series: 'proxima_node_info{instance="x", role="coordinator"}', values: 1x96}
      - {series: 'proxima_node_info{instance="a", role="validator", shard="0"}', values: 1x23 stale}
      - {series: 'proxima_node_info{instance="b", role="validator", shard="0"}', values: 1x47 stale}
      - {series: 'proxima_node_info{instance="c", role="validator", shard="0"}', values: 1x71 stale}
      - {series: 'proxima_node_info{instance="d", role="validator", shard="0"}', values: 1x71 stale}
    alert_rule_test:
      - {alertname: ProximaValidatorAbsent, eval_time: 2m30s}
      - alertname: ProximaValidatorAbsent
        eval_time: 3m30s
        exp_alerts:
          - exp_labels: {severity: warning, shard: "0"}
            exp_annotations:
              summary: Shard 0 lacks 1 of its validators.
              runbook: docs/monitoring.md#proximavalidatorabsent
      - alertname: ProximaValidatorAbsent
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, shard: "0"}
            exp_annotations:
              summary: Shard 0 lacks 4 of its validators.
              runbook: docs/monitoring.md#proximavalidatorabsent
      - {alertname: ProximaQuorumLost, eval_time: 3m30s}
      - alertname: ProximaQuorumLost
        eval_time: 5m
        exp_alerts: &no_quorum
          - exp_labels: {severity: critical, shard: "0"}
            exp_annotations:
              summary: Too few validators of shard 0 answer to make a block.
              runbook: docs/monitoring.md#proximaquorumlost
      - {alertname: ProximaQuorumLost, eval_time: 8m, exp_alerts: *no_quorum}

  - name: a node is down, but not one that restarts, nor another job's
    interval: 5s
    input_series:
      - {series: 'up{job="proxima", instance="dead"}', values: 0x36}
      - {series: 'up{job="proxima", instance="restarting"}', values: 1x29 0x6}
      - {series: 'up{job="other", instance="foreign"}', values: 0x36}
    alert_rule_test:
      - {alertname: ProximaNodeDown, eval_time: 1m}
      - alertname: ProximaNodeDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: proxima, instance: dead}
            exp_annotations:
              summary: dead cannot be scraped.
              runbook: docs/monitoring.md#proximanodedown

  - name: of two coordinators' pods, one goes at 1m and the other at 4m; the validator's goes at 7m
    interval: 5s
    input_series:
      - {series: 'proxima:nodes:wanted{network="n", role="coordinator"}', values: 2x132}
      - {series: 'proxima:nodes:wanted{network="n", role="validator"}', values: 1x132}
      - {series: 'proxima_node_info{network="n", instance="x", role="coordinator"}', values: 1x11 stale}
      - {series: 'proxima_node_info{network="n", instance="y", role="coordinator"}', values: 1x47 stale}
      - {series: 'proxima_node_info{network="n", instance="a", role="validator", shard="0"}', values: 1x83 stale}
      # This network is in a rollout, with a coordinator more than it needs.
      - {series: 'proxima:nodes:wanted{network="other", role="coordinator"}', values: 1x132}
      - {series: 'proxima_node_info{network="other", instance="x", role="coordinator"}', values: 1x132}
      - {series: 'proxima_node_info{network="other", instance="y", role="coordinator"}', values: 1x132}
    alert_rule_test:
      - {alertname: ProximaNodesMissing, eval_time: 2m}
      - alertname: ProximaNodesMissing
        eval_time: 3m30s
        exp_alerts:
          - exp_labels: {severity: warning, network: "n", role: coordinator}
            exp_annotations:
              summary: The network lacks 1 of its coordinators.
              runbook: docs/monitoring.md#proximanodesmissing
      - alertname: ProximaNodesMissing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, network: "n", role: coordinator}
            exp_annotations:
              summary: The network lacks 2 of its coordinators.
              runbook: docs/monitoring.md#proximanodesmissing
          - exp_labels: {severity: warning, network: "n", role: validator}
            exp_annotations:
              summary: The network lacks 1 of its validators.
              runbook: docs/monitoring.md#proximanodesmissing
      - {alertname: ProximaNoCoordinator, eval_time: 3m30s}
      - alertname: ProximaNoCoordinator
        eval_time: 6m
        exp_alerts: &no_coordinator
          - exp_labels: {severity: critical, network: "n"}
            exp_annotations:
              summary: No coordinator answers, so there is no gateway and no lane is delivered.
              runbook: docs/monitoring.md#proximanocoordinator
      - {alertname: ProximaNoCoordinator, eval_time: 10m, exp_alerts: *no_coordinator}

  - name: where nothing records the wanted nodes, a validator shows that a coordinator is missing
    interval: 5s
    input_series:
      - {series: 'proxima_node_info{network="n", instance="a", role="validator", shard="0"}', values: 1x24}
    alert_rule_test:
      - {alertname: ProximaNoCoordinator, eval_time: 2m, exp_alerts: *no_coordinator}

  - name: an equivocation fires for 15 minutes, also if it came before the first scrape
    interval: 5s
    input_series:
      - {series: 'proxima_node_info{instance="a", role="validator", shard="0"}', values: 1x480}
      - {series: 'proxima_equivocations_total{instance="a"}', values: 0x239 1x240}
      - {series: 'proxima_node_info{instance="b", role="validator", shard="1"}', values: 1x480}
      - {series: 'proxima_equivocations_total{instance="b"}', values: 1x480}
    alert_rule_test:
      - alertname: ProximaEquivocationSeen
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, shard: "1"}
            exp_annotations:
              summary: A validator of shard 1 signed twice in one view.
              runbook: docs/monitoring.md#proximaequivocationseen
      - {alertname: ProximaEquivocationSeen, eval_time: 19m}
      - alertname: ProximaEquivocationSeen
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: critical, shard: "0"}
            exp_annotations:
              summary: A validator of shard 0 signed twice in one view.
              runbook: docs/monitoring.md#proximaequivocationseen
      - {alertname: ProximaEquivocationSeen, eval_time: 36m}

  - name: a database that keeps failing fires, and a single error does not
    interval: 5s
    input_series:
      - {series: 'proxima_database_errors_total{instance="failing"}', values: 0+1x36}
      - {series: 'proxima_database_errors_total{instance="once"}', values: 0x19 1x16}
    alert_rule_test:
      - {alertname: ProximaDatabaseFailing, eval_time: 30s}
      - alertname: ProximaDatabaseFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: failing}
            exp_annotations:
              summary: failing keeps failing to write to its database.
              runbook: docs/monitoring.md#proximadatabasefailing

  - name: each kind of fault fires its own alert while it lasts
    interval: 5s
    input_series:
      - {series: 'proxima_node_info{instance="a", role="validator", shard="0"}', values: 1x60}
      - {series: 'proxima_faults{instance="a", kind="lane_cursors"}', values: 0x11 2x24 0x23}
      - {series: 'proxima_faults{instance="a", kind="no_quorum"}', values: 0x60}
      - {series: 'proxima_faults{instance="a", kind="awaiting_peers"}', values: 1x12 0x47}
      - {series: 'proxima_faults{instance="a", kind="no_room"}', values: 0x11 1x24 0x23}
      - {series: 'proxima_node_info{instance="b", role="validator", shard="1"}', values: 1x60}
      - {series: 'proxima_faults{instance="b", kind="lane_cursors"}', values: 0x60}
      - {series: 'proxima_faults{instance="b", kind="no_quorum"}', values: 0x11 1x24 0x23}
      - {series: 'proxima_faults{instance="b", kind="awaiting_peers"}', values: 1x36 0x23}
      - {series: 'proxima_faults{instance="b", kind="no_room"}', values: 0x60}
      - {series: 'proxima_node_info{instance="x", role="coordinator"}', values: 1x60}
      - {series: 'proxima_faults{instance="x", kind="lane_cursors"}', values: 0x11 1x24 0x23}
    alert_rule_test:
      - alertname: ProximaLaneCursorsDisagree
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, shard: "0"}
            exp_annotations:
              summary: A lane of shard 0 is closed, because a shard was wiped or restored from an older backup.
              runbook: docs/monitoring.md#proximalanecursorsdisagree
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A lane is closed, because a shard was wiped or restored from an older backup.
              runbook: docs/monitoring.md#proximalanecursorsdisagree
      - {alertname: ProximaLaneCursorsDisagree, eval_time: 4m}
      - alertname: ProximaShardLostStores
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, shard: "1"}
            exp_annotations:
              summary: Shard 1 is halted, because too many of its validators lost their stores.
              runbook: docs/monitoring.md#proximashardloststores
      - {alertname: ProximaShardLostStores, eval_time: 4m}
      - {alertname: ProximaValidatorAwaitingPeers, eval_time: 1m}
      - alertname: ProximaValidatorAwaitingPeers
        eval_time: 150s
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: b has an empty store, and too few of its peers answer.
              runbook: docs/monitoring.md#proximavalidatorawaitingpeers
      - alertname: ProximaValidatorOutOfRoom
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a lacks the disk space or the open files to write to its database.
              runbook: docs/monitoring.md#proximavalidatoroutofroom
      - {alertname: ProximaValidatorOutOfRoom, eval_time: 4m}

  - name: a state that diverged is named after it has healed, and a gap only if it lasts
    interval: 5s
    input_series:
      - {series: 'proxima_faults{instance="a", kind="state_diverged"}', values: 0x11 1 0x240}
      - {series: 'proxima_faults{instance="a", kind="archive_gap"}', values: 0x23 1x17 0x210}
      - {series: 'proxima_faults{instance="b", kind="state_diverged"}', values: 0x252}
      - {series: 'proxima_faults{instance="b", kind="archive_gap"}', values: 1x47 0x204}
    alert_rule_test:
      - {alertname: ProximaStateDiverged, eval_time: 30s}
      - alertname: ProximaStateDiverged
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a held another state than a quorum of its shard.
              runbook: docs/monitoring.md#proximastatediverged
      - {alertname: ProximaStateDiverged, eval_time: 17m}
      - alertname: ProximaArchiveGap
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: b is an archive and lacks old blocks. Replace no other store meanwhile.
              runbook: docs/monitoring.md#proximaarchivegap
      - {alertname: ProximaArchiveGap, eval_time: 5m}

  - name: a snapshot is overdue only when it is both old and many blocks behind
    interval: 5s
    input_series:
      - {series: 'proxima_snapshot_age_seconds{instance="stuck"}', values: 590+5x60}
      - {series: 'proxima_height{instance="stuck"}', values: 5000+100x60}
      - {series: 'proxima_snapshot_height{instance="stuck"}', values: 1024x60}
      - {series: 'proxima_snapshot_interval_blocks{instance="stuck"}', values: 1024x60}
      - {series: 'proxima_snapshot_age_seconds{instance="slow"}', values: 590+5x60}
      - {series: 'proxima_height{instance="slow"}', values: 1500+1x60}
      - {series: 'proxima_snapshot_height{instance="slow"}', values: 1024x60}
      - {series: 'proxima_snapshot_interval_blocks{instance="slow"}', values: 1024x60}
    alert_rule_test:
      - {alertname: ProximaSnapshotOverdue, eval_time: 30s}
      - alertname: ProximaSnapshotOverdue
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck}
            exp_annotations:
              summary: stuck has no recent snapshot, so it cannot prune.
              runbook: docs/monitoring.md#proximasnapshotoverdue

  - name: stores that keep growing are named, until pruning levels them off
    interval: 1m
    input_series:
      - {series: 'proxima_store_bytes{instance="a"}', values: 0+20000000x50 1000000000x30}
      - {series: 'proxima_store_bytes{instance="b"}', values: 0+20000000x50 1000000000x30}
    alert_rule_test:
      - {alertname: ProximaStoresFilling, eval_time: 20m}
      - alertname: ProximaStoresFilling
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The validators' stores will pass 8 GiB within four hours, or have done so.
              runbook: docs/monitoring.md#proximastoresfilling
      - {alertname: ProximaStoresFilling, eval_time: 70m}

  - name: stores that grow towards budgets which fit are not named
    interval: 1m
    input_series:
      - {series: 'proxima_store_bytes{instance="a"}', values: 0+40000000x50}
      - {series: 'proxima_store_budget_bytes{instance="a"}', values: 3000000000x50}
    alert_rule_test:
      - {alertname: ProximaStoresFilling, eval_time: 45m}

  - name: two networks whose nodes have the same names are judged apart
    interval: 5s
    input_series:
      - {series: 'proxima_node_info{network="still", instance="a", role="validator", shard="0"}', values: 1x36}
      - {series: 'proxima_height{network="still", instance="a"}', values: 7x36}
      - {series: 'proxima_pool_transfers{network="still", instance="a", state="executable"}', values: 3x36}
      - {series: 'proxima_node_info{network="busy", instance="a", role="validator", shard="0"}', values: 1x36}
      - {series: 'proxima_height{network="busy", instance="a"}', values: 100+20x36}
      - {series: 'proxima_pool_transfers{network="busy", instance="a", state="executable"}', values: 3x36}
    alert_rule_test:
      - {alertname: ProximaValidatorBehind, eval_time: 3m}
      - alertname: ProximaShardStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, network: still, shard: "0"}
            exp_annotations:
              summary: Shard 0 has work waiting and makes no blocks.
              runbook: docs/monitoring.md#proximashardstalled
