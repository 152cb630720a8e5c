# Alerts for usher. docs/runbook.md says what to do about each; put the address of your copy before each runbook_url.
#
# Every router exports its own view of every cluster, so nothing is summed across routers, and an alert about a cluster
# fires once, however many routers see it. A job is one set of routers that share their clusters.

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

      # A router forgets reports when it restarts, so one that has had none is held against the others.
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
