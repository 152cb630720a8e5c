# Alerts for usher. docs/runbook.md says what to do about each; put the address of your copy before each runbook_url.
#
# Every router exports its own view of every cluster, so nothing is summed across routers, and an alert about a cluster
# fires once, however many routers see it. A job is one set of routers that share their clusters, and at most one fleet.

groups:
  - name: usher-clusters
    rules:
      # Filled to a target of 1.0, a cluster may round to just above its capacity.
      - alert: UsherClusterOverCapacity
        expr: max by (job, cluster) (usher_cluster_utilization_ratio) > 1.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cluster }} is at {{ $value | humanizePercentage }} of its capacity"
          runbook_url: docs/runbook.md#usherclusterovercapacity

      - alert: UsherLowHeadroom
        expr: -min by (job) (usher_cluster_loss_headroom) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Losing the largest cluster would leave a demand of {{ $value | humanize }} without room"
          runbook_url: docs/runbook.md#usherlowheadroom

      # The states add a server that fails in one address family, and a cluster whose joined servers have all gone.
      - alert: UsherServersDown
        expr: |
          group by (job, cluster) (
            usher_cluster_servers{state=~"down|reported_down"} > 0 or usher_cluster_state{state=~"degraded|down"} == 1
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cluster }} has servers that are down and not drained"
          runbook_url: docs/runbook.md#usherserversdown

      # A router forgets reports when it restarts, so one that has had none is held against the others. One that
      # is cut off from NATS misses all that the others pass on, and has an alert of its own.
      - alert: UsherReportsStale
        expr: |
          group by (job, cluster) (
            (
              usher_cluster_reports{state="stale"} == 1
              or usher_cluster_silent_servers > 0
              or usher_cluster_reports{state="never"} == 1
                and on (job, cluster) usher_cluster_reports{state="fresh"} == 1
            )
            unless on (job, instance, cluster) usher_cluster_state{state=~"drained|down"} == 1
            unless on (job, instance) usher_fleet_connected == 0
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Load reports from {{ $labels.cluster }} are not reaching every router"
          runbook_url: docs/runbook.md#usherreportsstale

  - name: usher-routers
    rules:
      # The only rule that names the job, as a router that is down exports nothing to know it by.
      - alert: UsherRouterDown
        expr: group by (job, instance) (up{job="usher"} == 0 or usher_ready == 0)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, or is not ready"
          runbook_url: docs/runbook.md#usherrouterdown

      - alert: UsherEverythingDown
        expr: sum by (job, instance) (usher_cluster_servers{state="up"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no healthy, undrained server in any cluster"
          runbook_url: docs/runbook.md#ushereverythingdown

      - alert: UsherServfailRate
        expr: |
          sum by (job, instance) (rate(usher_dns_replies_total{rcode="SERVFAIL"}[3m]))
            / sum by (job, instance) (rate(usher_dns_replies_total[3m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers {{ $value | humanizePercentage }} of its queries with SERVFAIL"
          runbook_url: docs/runbook.md#usherservfailrate

      # The minute allows for a large map on a busy machine, where a step outlasts a short interval.
      - alert: UsherAllocationStale
        expr: usher_allocation_age_seconds > 2 * usher_allocation_interval_seconds + 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} last allocated {{ $value | humanizeDuration }} ago"
          runbook_url: docs/runbook.md#usherallocationstale

      - alert: UsherReloadFailed
        expr: usher_reload_last_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its {{ $labels.kind }} files, and runs on the old ones"
          runbook_url: docs/runbook.md#usherreloadfailed

      # Databases come out at least monthly, so this is two updates missed.
      - alert: UsherGeoDataOld
        expr: (time() - usher_map_geo_build_time_seconds) / 86400 > 90
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has geo data that is {{ $value | printf "%.0f" }} days old'
          runbook_url: docs/runbook.md#ushergeodataold

      - alert: UsherUpgradeFailed
        expr: usher_upgrade_last_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} failed to upgrade, and runs the old process"
          runbook_url: docs/runbook.md#usherupgradefailed

      - alert: UsherDrainsNotStored
        expr: usher_drains_stored == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot keep its drains on the disk"
          runbook_url: docs/runbook.md#usherdrainsnotstored

      - alert: UsherQueryLogIncomplete
        expr: group by (job, instance, output) (usher_query_log_up == 0 or rate(usher_query_log_dropped_total[5m]) > 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is losing query log entries (output: {{ $labels.output }})"
          runbook_url: docs/runbook.md#usherquerylogincomplete

  # Every node describes every node, so each rule picks one witness. Without [fleet], none of them has data.
  - name: usher-fleet
    rules:
      # A follower shows that there is a leader, even one that cannot be scraped.
      - alert: UsherFleetNoLeader
        expr: max by (job) (usher_fleet_role{role=~"leader|follower"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The fleet has no leader, and its nodes no longer allocate together"
          runbook_url: docs/runbook.md#usherfleetnoleader

      # A node that is alone because it differs, and a fleet without a leader, have alerts of their own.
      - alert: UsherFleetNodeCutOff
        expr: |
          group by (job, instance) (
            usher_fleet_connected == 0
            or usher_fleet_error == 1
            or usher_fleet_role{role=~"holding|alone"} == 1
              unless on (job, instance) (usher_fleet_node_differs == 1 and on (job, instance, node) usher_fleet_info)
          )
          and on (job) usher_fleet_role{role=~"leader|follower"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is cut off from NATS or from the leader"
          runbook_url: docs/runbook.md#usherfleetnodecutoff

      # To a node that is cut off, all the others seem silent.
      - alert: UsherFleetNodeSilent
        expr: |
          group by (job, node) (
            usher_fleet_node_silent == 1 and on (job, instance) usher_fleet_role{role=~"leader|follower"} == 1
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The fleet no longer hears {{ $labels.node }}"
          runbook_url: docs/runbook.md#usherfleetnodesilent

      # Nodes differ in every rolling change, so this waits for one that has stalled.
      - alert: UsherFleetNodeDiffers
        expr: |
          group by (job, node, kind) (
            usher_fleet_node_differs == 1 and on (job, instance) usher_fleet_role{role=~"leader|follower"} == 1
          )
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} of {{ $labels.node }} is not the leader's"
          runbook_url: docs/runbook.md#usherfleetnodediffers

      # A sound lag is up to an interval and the time of a step.
      - alert: UsherFleetNodeLagging
        expr: |
          (usher_fleet_node_lag_seconds and on (job, instance, node) usher_fleet_info)
            > on (job, instance) group_left () (2 * usher_allocation_interval_seconds + 15)
          and on (job, instance) usher_fleet_role{role="follower"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} answers from an allocation that is {{ $value | humanizeDuration }} old"
          runbook_url: docs/runbook.md#usherfleetnodelagging

      - alert: UsherFleetNodeNotJudging
        expr: usher_fleet_node_judges == 0 and on (job, instance, node) usher_fleet_info
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} reaches no server, so its probes do not count"
          runbook_url: docs/runbook.md#usherfleetnodenotjudging

  - name: usher-dnssec
    rules:
      - alert: UsherDnssecZoneRefused
        expr: usher_dnssec_zone_refused == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails every query for {{ $labels.zone }}, for lack of its keys"
          runbook_url: docs/runbook.md#usherdnsseczonerefused

      - alert: UsherDnssecKeysDiffer
        expr: max by (job, zone) (usher_dnssec_keys_lacking) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A node lacks a key of {{ $labels.zone }}"
          runbook_url: docs/runbook.md#usherdnsseckeysdiffer

      - alert: UsherDnssecKeyOld
        expr: max by (job, zone) (usher_dnssec_key_age_seconds) > 2 * 365 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "A key of {{ $labels.zone }} is over two years old"
          runbook_url: docs/runbook.md#usherdnsseckeyold

      - alert: UsherDnssecRollStuck
        expr: max by (job, zone) (time() - usher_dnssec_stage_time_seconds{stage!~"signed|keyless"}) > 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The keys of {{ $labels.zone }} have waited two weeks for their next step"
          runbook_url: docs/runbook.md#usherdnssecrollstuck

      - alert: UsherDnssecSignaturesOld
        expr: usher_dnssec_signature_age_seconds > 2 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sends signatures that it should have renewed"
          runbook_url: docs/runbook.md#usherdnssecsignaturesold

      - alert: UsherDnssecBudgetSpent
        expr: rate(usher_dnssec_signatures_withheld_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot sign all replies for {{ $labels.subject }} names"
          runbook_url: docs/runbook.md#usherdnssecbudgetspent
