# promtool test rules deploy/prometheus/tests/usher.yml
#
# Values are a minute apart. `1x20` is 21 ones, and `0+60x20` rises by 60 each minute.

rule_files: [../rules/usher.yml]
evaluation_interval: 1m

tests:
  - name: one alert for a cluster that stays over capacity
    interval: 1m
    input_series:
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns1", cluster="fra"}', values: 1.2x9 0.9x5}
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns2", cluster="fra"}', values: 1.1x9 0.9x5}
      # Full on both routers is not twice full.
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns1", cluster="ams"}', values: 1.004x15}
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns2", cluster="ams"}', values: 1.004x15}
      # A peak that is shed.
      - series: 'usher_cluster_utilization_ratio{job="usher", instance="ns1", cluster="nyc"}'
        values: 0.8x3 1.5x2 0.9x8
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherClusterOverCapacity, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherClusterOverCapacity
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, cluster: fra}
            exp_annotations:
              summary: fra is at 120% of its capacity
              runbook_url: docs/runbook.md#usherclusterovercapacity
      - {eval_time: 11m, alertname: UsherClusterOverCapacity, exp_alerts: []}

  - name: the worst loss counts, and routers do not add up
    interval: 1m
    input_series:
      - {series: 'usher_cluster_loss_headroom{job="usher", instance="ns1", cluster="fra"}', values: -2000x19 0x20}
      - {series: 'usher_cluster_loss_headroom{job="usher", instance="ns2", cluster="fra"}', values: -1500x19 10x20}
      - {series: 'usher_cluster_loss_headroom{job="usher", instance="ns1", cluster="ams"}', values: 9000x40}
      - {series: 'usher_cluster_loss_headroom{job="staging", instance="ns9", cluster="fra"}', values: 50x40}
    alert_rule_test:
      - {eval_time: 14m, alertname: UsherLowHeadroom, exp_alerts: []}
      - eval_time: 16m
        alertname: UsherLowHeadroom
        exp_alerts:
          - exp_labels: {severity: warning, job: usher}
            exp_annotations:
              summary: Losing the largest cluster would leave a demand of 2k without room
              runbook_url: docs/runbook.md#usherlowheadroom
      - {eval_time: 40m, alertname: UsherLowHeadroom, exp_alerts: []}

  - name: servers that are down, but not those that are drained
    interval: 1m
    input_series:
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="fra", state="down"}', values: 2x9 0x5}
      - {series: 'usher_cluster_servers{job="usher", instance="ns2", cluster="fra", state="down"}', values: 1x9 0x5}
      - series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="lon", state="reported_down"}'
        values: 1x9 0x5
      # Only its IPv6 fails.
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="nyc", state="degraded"}', values: 1x9 0x5}
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="ams", state="drained"}', values: 3x15}
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="ams", state="drained"}', values: 1x15}
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="ams", state="down"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherServersDown, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherServersDown
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, cluster: fra}
            exp_annotations:
              summary: fra has servers that are down and not drained
              runbook_url: docs/runbook.md#usherserversdown
          - exp_labels: {severity: warning, job: usher, cluster: lon}
            exp_annotations:
              summary: lon has servers that are down and not drained
              runbook_url: docs/runbook.md#usherserversdown
          - exp_labels: {severity: warning, job: usher, cluster: nyc}
            exp_annotations:
              summary: nyc has servers that are down and not drained
              runbook_url: docs/runbook.md#usherserversdown
      - {eval_time: 15m, alertname: UsherServersDown, exp_alerts: []}

  - name: reports that stop, but not at a cluster that is drained or never had any
    interval: 1m
    input_series:
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="fra", state="stale"}', values: 1x9 0x5}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="fra", state="stale"}', values: 1x9 0x5}
      # One agent of several has stopped.
      - {series: 'usher_cluster_silent_servers{job="usher", instance="ns1", cluster="lon"}', values: 1x9 0x5}
      # Its agents do not know of ns2.
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="nyc", state="fresh"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="nyc", state="never"}', values: 1x9 0x5}
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="ams", state="stale"}', values: 1x15}
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="ams", state="drained"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="syd", state="never"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="syd", state="never"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="syd", state="fresh"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherReportsStale, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherReportsStale
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, cluster: fra}
            exp_annotations:
              summary: Load reports from fra are not reaching every router
              runbook_url: docs/runbook.md#usherreportsstale
          - exp_labels: {severity: warning, job: usher, cluster: lon}
            exp_annotations:
              summary: Load reports from lon are not reaching every router
              runbook_url: docs/runbook.md#usherreportsstale
          - exp_labels: {severity: warning, job: usher, cluster: nyc}
            exp_annotations:
              summary: Load reports from nyc are not reaching every router
              runbook_url: docs/runbook.md#usherreportsstale
      - {eval_time: 15m, alertname: UsherReportsStale, exp_alerts: []}

  - name: a router that is gone or never gets ready, but not a restart
    interval: 1m
    input_series:
      - {series: 'up{job="usher", instance="ns1"}', values: 0x4 1x5}
      - {series: 'up{job="usher", instance="ns2"}', values: 1x10}
      - {series: 'usher_ready{job="usher", instance="ns2"}', values: 0x4 1x5}
      - {series: 'up{job="usher", instance="ns3"}', values: 1 1 0 1x7}
      - {series: 'up{job="node", instance="edge1"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: UsherRouterDown, exp_alerts: []}
      - eval_time: 3m
        alertname: UsherRouterDown
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 cannot be scraped, or is not ready
              runbook_url: docs/runbook.md#usherrouterdown
          - exp_labels: {severity: critical, job: usher, instance: ns2}
            exp_annotations:
              summary: ns2 cannot be scraped, or is not ready
              runbook_url: docs/runbook.md#usherrouterdown
      - {eval_time: 10m, alertname: UsherRouterDown, exp_alerts: []}

  - name: a router that sees no server, whatever the others see
    interval: 1m
    input_series:
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="fra", state="up"}', values: 0x10}
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="ams", state="up"}', values: 3 3 0x3 3x4}
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="fra", state="down"}', values: 3x10}
      - {series: 'usher_cluster_servers{job="usher", instance="ns2", cluster="fra", state="up"}', values: 0x10}
      - {series: 'usher_cluster_servers{job="usher", instance="ns2", cluster="ams", state="up"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: UsherEverythingDown, exp_alerts: []}
      - eval_time: 4m
        alertname: UsherEverythingDown
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 has no healthy, undrained server in any cluster
              runbook_url: docs/runbook.md#ushereverythingdown
      - {eval_time: 8m, alertname: UsherEverythingDown, exp_alerts: []}

  - name: SERVFAIL as a share of each router's replies
    interval: 1m
    input_series:
      - {series: 'usher_dns_replies_total{job="usher", instance="ns1", rcode="NOERROR"}', values: 0+570x20}
      - {series: 'usher_dns_replies_total{job="usher", instance="ns1", rcode="SERVFAIL"}', values: 0+30x10 300x9}
      # More of them, but a small share.
      - {series: 'usher_dns_replies_total{job="usher", instance="ns2", rcode="NOERROR"}', values: 0+60000x20}
      - {series: 'usher_dns_replies_total{job="usher", instance="ns2", rcode="SERVFAIL"}', values: 0+60x20}
      # Idle but for one.
      - {series: 'usher_dns_replies_total{job="usher", instance="ns3", rcode="NOERROR"}', values: 0x20}
      - {series: 'usher_dns_replies_total{job="usher", instance="ns3", rcode="SERVFAIL"}', values: 0x6 1x13}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherServfailRate, exp_alerts: []}
      - eval_time: 9m
        alertname: UsherServfailRate
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 answers 5% of its queries with SERVFAIL
              runbook_url: docs/runbook.md#usherservfailrate
      - {eval_time: 15m, alertname: UsherServfailRate, exp_alerts: []}

  - name: an allocation is old against its own interval
    interval: 1m
    input_series:
      - {series: 'usher_allocation_age_seconds{job="usher", instance="ns1"}', values: 0+60x5 1x5}
      - {series: 'usher_allocation_interval_seconds{job="usher", instance="ns1"}', values: 2x11}
      - {series: 'usher_allocation_age_seconds{job="usher", instance="ns2"}', values: 0+60x11}
      - {series: 'usher_allocation_interval_seconds{job="usher", instance="ns2"}', values: 3600x11}
    alert_rule_test:
      - {eval_time: 2m, alertname: UsherAllocationStale, exp_alerts: []}
      - eval_time: 4m
        alertname: UsherAllocationStale
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 last allocated 4m 0s ago
              runbook_url: docs/runbook.md#usherallocationstale
      - {eval_time: 11m, alertname: UsherAllocationStale, exp_alerts: []}

  - name: a refused reload, until one succeeds
    interval: 1m
    input_series:
      - {series: 'usher_reload_last_successful{job="usher", instance="ns1", kind="config"}', values: 0x9 1x5}
      - {series: 'usher_reload_last_successful{job="usher", instance="ns1", kind="map"}', values: 1x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherReloadFailed, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1, kind: config}
            exp_annotations:
              summary: ns1 refused its config files, and runs on the old ones
              runbook_url: docs/runbook.md#usherreloadfailed
      - {eval_time: 11m, alertname: UsherReloadFailed, exp_alerts: []}

  - name: geo data past 90 days
    interval: 1m
    input_series:
      # The test starts at time 0, so these are 100 and 89 days before it.
      - {series: 'usher_map_geo_build_time_seconds{job="usher", instance="ns1"}', values: -8640000x69 0x10}
      - {series: 'usher_map_geo_build_time_seconds{job="usher", instance="ns2"}', values: -7689600x80}
    alert_rule_test:
      - {eval_time: 59m, alertname: UsherGeoDataOld, exp_alerts: []}
      - eval_time: 65m
        alertname: UsherGeoDataOld
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 has geo data that is 100 days old
              runbook_url: docs/runbook.md#ushergeodataold
      - {eval_time: 80m, alertname: UsherGeoDataOld, exp_alerts: []}

  - name: a failed upgrade, until one succeeds
    interval: 1m
    input_series:
      - {series: 'usher_upgrade_last_successful{job="usher", instance="ns1"}', values: 0x9 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherUpgradeFailed, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherUpgradeFailed
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 failed to upgrade, and runs the old process
              runbook_url: docs/runbook.md#usherupgradefailed
      - {eval_time: 15m, alertname: UsherUpgradeFailed, exp_alerts: []}

  - name: drains that cannot be stored
    interval: 1m
    input_series:
      - {series: 'usher_drains_stored{job="usher", instance="ns1"}', values: 0x9 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherDrainsNotStored, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherDrainsNotStored
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 cannot keep its drains on the disk
              runbook_url: docs/runbook.md#usherdrainsnotstored
      - {eval_time: 15m, alertname: UsherDrainsNotStored, exp_alerts: []}

  - name: a query log that is down or keeps dropping, but not a burst
    interval: 1m
    input_series:
      - {series: 'usher_query_log_up{job="usher", instance="ns1", output="json_file"}', values: 0x19 1x10}
      - series: 'usher_query_log_dropped_total{job="usher", instance="ns1", output="json_file"}'
        values: 0+9x19 171x10
      - {series: 'usher_query_log_dropped_total{job="usher", instance="ns1", output="all"}', values: 0+9x19 171x10}
      - {series: 'usher_query_log_dropped_total{job="usher", instance="ns2", output="all"}', values: 0x14 5000x15}
    alert_rule_test:
      - {eval_time: 14m, alertname: UsherQueryLogIncomplete, exp_alerts: []}
      - eval_time: 18m
        alertname: UsherQueryLogIncomplete
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1, output: all}
            exp_annotations:
              summary: 'ns1 is losing query log entries (output: all)'
              runbook_url: docs/runbook.md#usherquerylogincomplete
          - exp_labels: {severity: warning, job: usher, instance: ns1, output: json_file}
            exp_annotations:
              summary: 'ns1 is losing query log entries (output: json_file)'
              runbook_url: docs/runbook.md#usherquerylogincomplete
      - {eval_time: 30m, alertname: UsherQueryLogIncomplete, exp_alerts: []}
