# Each rule keeps networks apart by the label `network`. docs/monitoring.md says what to do about each alert.
groups:
  - name: proxima
    interval: 5s
    rules:
      # An idle shard makes no blocks, so a flat height counts only beside waiting work. The work
      # must be at a validator that is up to date: one that is behind holds what is already final.
      - alert: ProximaShardStalled
        expr: |
          max by (network, shard) (
            (proxima_height * on (network, instance) group_left (shard) proxima_node_info)
            and on (network, instance) (proxima_pool_transfers{state="executable"} > 0 or proxima_inbox_batches > 0)
          )
          == max by (network, shard) (proxima_height * on (network, instance) group_left (shard) proxima_node_info)
          <= max by (network, shard) (proxima_height offset 30s * on (network, instance) group_left (shard) proxima_node_info offset 30s)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has work waiting and makes no blocks.
          runbook: docs/monitoring.md#proximashardstalled

      # The second half is the source's own view, for when no coordinator is there to tell.
      - alert: ProximaLaneStuck
        expr: |
          max by (network, source, destination, mode) (proxima_lane_stalled_seconds) > 30
          or (
            quantile by (network, source, destination, mode) (0.5, proxima_lane_backlog_batches) > 0
            unless on (network, mode) rate(proxima_lane_delivery_seconds_count[30s]) > 0
          )
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.mode }} lane from shard {{ $labels.source }} to shard {{ $labels.destination }} is not being delivered.
          runbook: docs/monitoring.md#proximalanestuck

      # Measured in time, since nodes are scraped at different moments and block rates vary widely.
      - alert: ProximaValidatorBehind
        expr: |
          max by (network, instance, shard) (proxima_height * on (network, instance) group_left (shard) proxima_node_info)
          < on (network, shard) group_left ()
          max by (network, shard) (proxima_height offset 30s * on (network, instance) group_left (shard) proxima_node_info offset 30s)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is more than 30 s behind shard {{ $labels.shard }}."
          runbook: docs/monitoring.md#proximavalidatorbehind

      # Counted against genesis, because a validator that service discovery lost has no `up`.
      - alert: ProximaValidatorAbsent
        expr: |
          max by (network, shard) (proxima_shard_validators)
          - (count by (network, shard) (proxima_node_info{role="validator"}) or 0 * max by (network, shard) (proxima_shard_validators))
          > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} lacks {{ $value }} of its validators.
          runbook: docs/monitoring.md#proximavalidatorabsent

      - alert: ProximaQuorumLost
        expr: |
          (count by (network, shard) (proxima_node_info{role="validator"}) or 0 * max by (network, shard) (proxima_shard_validators))
          < ceil(2 * max by (network, shard) (proxima_shard_validators) / 3)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Too few validators of shard {{ $labels.shard }} answer to make a block.
          runbook: docs/monitoring.md#proximaquorumlost

      - alert: ProximaNodeDown
        expr: up{job="proxima"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook: docs/monitoring.md#proximanodedown

      # A pod that is gone has no `up`. The chart records how many there should be.
      - alert: ProximaNodesMissing
        expr: |
          max by (network, role) (proxima:nodes:wanted)
          - (count by (network, role) (proxima_node_info) or 0 * max by (network, role) (proxima:nodes:wanted))
          > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The network lacks {{ $value }} of its {{ $labels.role }}s.
          runbook: docs/monitoring.md#proximanodesmissing

      # Any of these three shows that the network should be there.
      - alert: ProximaNoCoordinator
        expr: |
          count by (network) (proxima_node_info or up{job="proxima"} or proxima:nodes:wanted)
          unless on (network) proxima_node_info{role="coordinator"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No coordinator answers, so there is no gateway and no lane is delivered.
          runbook: docs/monitoring.md#proximanocoordinator

      # The second half catches a sighting before the first scrape, which increase() cannot see.
      - alert: ProximaEquivocationSeen
        expr: |
          count by (network, shard) (
            (
              increase(proxima_equivocations_total[15m]) > 0
              or (proxima_equivocations_total > 0 unless proxima_equivocations_total offset 15m)
            )
            * on (network, instance) group_left (shard) last_over_time(proxima_node_info[15m])
          )
        labels: {severity: critical}
        annotations:
          summary: A validator of shard {{ $labels.shard }} signed twice in one view.
          runbook: docs/monitoring.md#proximaequivocationseen

      - alert: ProximaDatabaseFailing
        expr: sum by (network, instance) (rate(proxima_database_errors_total[30s])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to write to its database."
          runbook: docs/monitoring.md#proximadatabasefailing

      # One validator's word is enough: a fault that it made up is worth looking into as well.
      - alert: ProximaLaneCursorsDisagree
        expr: max by (network, shard) (proxima_faults{kind="lane_cursors"} * on (network, instance) group_left (shard) proxima_node_info) > 0
        for: 10s
        labels: {severity: critical}
        annotations:
          # A coordinator has no shard. It names the fault when only its log remembers a batch.
          summary: A lane{{ with $labels.shard }} of shard {{ . }}{{ end }} is closed, because a shard was wiped or restored from an older backup.
          runbook: docs/monitoring.md#proximalanecursorsdisagree

      - alert: ProximaShardLostStores
        expr: max by (network, shard) (proxima_faults{kind="no_quorum"} * on (network, instance) group_left (shard) proxima_node_info) > 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} is halted, because too many of its validators lost their stores.
          runbook: docs/monitoring.md#proximashardloststores

      # Pods of a new network may take a while to be scheduled.
      - alert: ProximaValidatorAwaitingPeers
        expr: max by (network, instance) (proxima_faults{kind="awaiting_peers"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has an empty store, and too few of its peers answer."
          runbook: docs/monitoring.md#proximavalidatorawaitingpeers

      - alert: ProximaValidatorOutOfRoom
        expr: max by (network, instance) (proxima_faults{kind="no_room"}) > 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} lacks the disk space or the open files to write to its database."
          runbook: docs/monitoring.md#proximavalidatoroutofroom

      # It may heal within seconds, but what damaged its database is still there.
      - alert: ProximaStateDiverged
        expr: max by (network, instance) (max_over_time(proxima_faults{kind="state_diverged"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} held another state than a quorum of its shard."
          runbook: docs/monitoring.md#proximastatediverged

      # A short gap is filled before anybody could act.
      - alert: ProximaArchiveGap
        expr: max by (network, instance) (proxima_faults{kind="archive_gap"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is an archive and lacks old blocks. Replace no other store meanwhile."
          runbook: docs/monitoring.md#proximaarchivegap

      - alert: ProximaSnapshotOverdue
        expr: |
          max by (network, instance) (
            proxima_snapshot_age_seconds > 600
            and proxima_height - proxima_snapshot_height > 2 * proxima_snapshot_interval_blocks
          )
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no recent snapshot, so it cannot prune."
          runbook: docs/monitoring.md#proximasnapshotoverdue

      # The chart's volume has 10 GiB. The long wait lets a new network's window fill.
      # A store that is within its budget will stop there.
      - alert: ProximaStoresFilling
        expr: |
          sum by (network) (
            (proxima_store_budget_bytes > proxima_store_bytes) < predict_linear(proxima_store_bytes[15m], 4 * 3600)
            or predict_linear(proxima_store_bytes[15m], 4 * 3600)
          ) > 8 * 2 ^ 30
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The validators' stores will pass 8 GiB within four hours, or have done so.
          runbook: docs/monitoring.md#proximastoresfilling
